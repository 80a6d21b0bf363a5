// The charts that are not over time.

function drawSpectrum(element, { periods, sizes, marks, ticks }) {
  const [x, y] = [periods, sizes].map((logs) => Array.from(unpack(logs), (log) => 10 ** log));
  const [low, high] = [Math.min(...y), Math.max(...y)].map(Math.log10);
  const decades = Math.log10(x.at(-1) / x[0]);
  const apart = (one, other, pixels) =>
    Math.abs(Math.log10(one[0] / other[0])) > (decades * pixels) / element.clientWidth;
  const labelled = [];
  for (const tick of ticks) {
    if (labelled.every((other) => apart(tick, other, 84))) labelled.push(tick);
  }
  // A label goes to the most important of neighbouring dots, unless it would hide a taller one.
  const clear = (mark) => {
    const near = marks.filter((other) => !apart(mark, other, 64));
    return near[0] === mark && near.every((other) => other[1] < 1.3 * mark[1]);
  };
  const dots = {
    name: "channels",
    x: marks.map((mark) => mark[0]),
    y: marks.map((mark) => mark[1]),
    text: marks.map((mark) => mark[2]),
    mode: "markers",
    marker: { color: colour("model"), size: marks.length > 40 ? 5 : 8 },
    hovertemplate: "%{text}<extra></extra>",
  };
  const curve = { x, y, mode: "lines", line: { color: colour("wire"), width: 1.2 }, hoverinfo: "skip" };
  plot(element, [curve, dots], {
    dragmode: false,
    xaxis: {
      type: "log",
      range: [Math.log10(x[0]) - 0.04 * decades, Math.log10(x.at(-1)) + 0.04 * decades],
      tickvals: labelled.map((tick) => tick[0]),
      ticktext: labelled.map((tick) => tick[1]),
      tickangle: 0,
      title: { text: "period" },
    },
    yaxis: {
      type: "log",
      dtick: high - low > 1.5 ? 1 : "D2",
      tickformat: Math.max(-low, high) < 15 ? ",~r" : "~g",
      range: [low, high + 0.15 * (high - low)],
      title: { text: "amplitude" },
    },
    annotations: marks.slice(0, 8).filter(clear).map(([period, size, text]) => ({
      x: Math.log10(period),
      y: Math.log10(size),
      text,
      showarrow: false,
      yshift: 15,
      font: { color: colour("model") },
    })),
  });
}

function drawHistogram(element, { reach, counts }) {
  const bars = {
    type: "bar",
    x: counts.map((_, i) => reach * ((2 * i + 1) / counts.length - 1)),
    y: counts,
    marker: { color: colour("truth") },
    hovertemplate: "%{y} near %{x:,.3r}<extra></extra>",
  };
  const xaxis = { fixedrange: true, tickangle: 0, nticks: 5, ...DIGITS };
  plot(element, [bars], { bargap: 0.12, dragmode: false, xaxis });
}

function drawResponse(element, packed) {
  const [x, y] = packed.map((values) => Array.from(unpack(values)));
  const curve = { x, y, mode: "lines", line: { color: colour("model"), width: 2.2 } };
  plot(element, [{ ...curve, hovertemplate: "%{y:+,.3r} at %{x:,.3r}<extra></extra>" }], {
    dragmode: false,
    hovermode: "x",
    xaxis: { fixedrange: true, tickangle: 0, ...DIGITS },
    yaxis: { zeroline: true, zerolinecolor: colour("wire") },
  });
}

// The history's orbit, or on side 1 the forecast's, on axes that hold both.
function drawAttractor(element, { orbits, smooth }, side) {
  const points = orbits.map((orbit) => orbit.map((values) => Array.from(unpack(values))));
  const [across, up] = [0, 1].map((axis) => {
    const values = points.flatMap((orbit) => orbit[axis]).filter(Number.isFinite);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { range: [low - 0.04 * (high - low), high + 0.04 * (high - low)], fixedrange: true };
  });
  const [[x, y], color] = [points[side], colour(side ? "model" : "truth")];
  const look = smooth
    ? { mode: "lines", line: { color, width: 0.6 } }
    : { mode: "markers", marker: { color, size: 2 } };
  plot(element, [{ x, y, hoverinfo: "skip", ...look }], { dragmode: false, xaxis: { ...across, ...DIGITS }, yaxis: up });
}
