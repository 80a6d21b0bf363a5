// The Plotly charts. No text from the user's data reaches them.

const RUNS = 1200;
const BAND_RUNS = 300;
const DIGITS = { exponentformat: "power", minexponent: 6, separatethousands: true };
const pageStyle = getComputedStyle(document.body);
const colour = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const shown = (value) => String(Number(value.toPrecision(6)));

function plot(element, traces, { xaxis, yaxis, ...rest }) {
  const axis = { automargin: true, zeroline: false, gridcolor: colour("rule") };
  const layout = {
    margin: { l: 8, r: 8, t: 12, b: 8 },
    font: { family: pageStyle.fontFamily, size: 12, color: colour("muted") },
    hoverlabel: { bgcolor: "white", bordercolor: colour("rule"), font: { color: colour("ink") } },
    showlegend: false,
    // On a phone, dragging has to scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axis, showgrid: false, ticks: "outside", tickcolor: "#c5cbd6", ...xaxis },
    yaxis: { ...axis, fixedrange: true, ticklabelstandoff: 6, ...DIGITS, ...yaxis },
    ...rest,
  };
  const config = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
  return Plotly.react(element, traces, layout, config);
}

// Lines and bands over time. Each zoom picks its points afresh, so detail appears on the way in.
class TimeChart {
  constructor(id) {
    this.element = document.getElementById(id);
    this.views = document.getElementById(`${id}-views`);
  }

  // `layers` are from line() and bands(). `views` names ranges of time, and the first is shown.
  show(series, { layers, limits, views, now }) {
    const named = Object.entries(views).filter(([, view]) => view);
    Object.assign(this, { series, layers, limits, now, home: named[0][1] });
    const options = named.map(([label, view]) => [label, () => this.zoomTo(view)]);
    if (this.views) choices(this.views, options, 0);
    this.draw(this.home);
    if (this.listening) return;
    this.listening = true;
    this.element.on("plotly_doubleclick", () => this.zoomTo(this.home));
    this.element.on("plotly_relayout", (change) => {
      const moved = Object.keys(change).some((key) => key.startsWith("xaxis.range"));
      if (moved) this.zoomTo(this.element.layout.xaxis.range.map((end) => this.fromAxis(end)));
    });
  }

  // Plotly would read a number as a date in the browser's own time zone, so dates go as text.
  toAxis(time) {
    if (!this.series.dated) return time;
    const whole = Math.floor(time + 0.05);
    const tenths = Math.round(10 * (time - whole)) || "";
    return new Date(whole).toISOString().slice(0, -1).replace("T", " ") + tenths;
  }

  fromAxis(value) {
    if (!this.series.dated) return value;
    const [day, clock = "0"] = value.split(" ");
    const [hours, minutes = 0, seconds = 0] = clock.split(":").map(Number);
    return Date.parse(day) + 1000 * (3600 * hours + 60 * minutes + seconds);
  }

  zoomTo([from, to]) {
    const [first, last] = this.limits;
    const step = timeAt(this.series.clock, 1) - timeAt(this.series.clock, 0);
    const width = Math.min(Math.max(to - from, 3 * step), last - first);
    const start = Math.max(Math.min((from + to - width) / 2, last - width), first);
    this.draw([start, start + width]);
    if (this.views) press(this.views, null);
  }

  // Scales the view's width, and moves it by a share of that width.
  nudge(factor, shift) {
    const [from, to] = this.view;
    const middle = (from + to) / 2 + shift * (to - from);
    this.zoomTo([middle - (factor * (to - from)) / 2, middle + (factor * (to - from)) / 2]);
  }

  draw(view) {
    this.view = view;
    const traces = this.layers.flatMap((layer) => layer(view));
    const most = Math.max(...traces.map((trace) => trace.x.length));
    const crowding = most / this.element.clientWidth;
    for (const trace of traces) {
      trace.x = trace.x.map((time) => this.toAxis(time));
      trace.line.width *= crowding > 1.5 ? 0.45 : crowding > 0.5 ? 0.75 : 1;
    }
    const now = this.toAxis(this.now);
    const dashes = { color: colour("muted"), width: 1, dash: "dot" };
    plot(this.element, traces, {
      hovermode: "x unified",
      hoverdistance: 8,
      shapes: [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: dashes }],
      xaxis: {
        type: this.series.dated ? "date" : "linear",
        range: view.map((time) => this.toAxis(time)),
        ...(this.series.label && { title: { text: this.series.label } }),
        tickangle: 0,
        exponentformat: "none",
        spikethickness: 1,
        spikecolor: "#98a3b5",
      },
    });
  }
}

function line(curve, column, name, tint, width = 1.7) {
  const values = curve[column];
  const banded = column === "forecast";
  const range = (row, level) =>
    `<br>${level}%: ${shown(curve[`lo-${level}`][row])} to ${shown(curve[`hi-${level}`][row])}`;
  return (view) => {
    const rows = peakRows(values, runsInView(curve.x, view, RUNS));
    const y = rows.map((row) => (Number.isFinite(values[row]) ? values[row] : null));
    const alone = y.map((v, i) => v !== null && (y[i - 1] ?? y[i + 1] ?? null) === null);
    const dotted = alone.includes(true);
    const marker = { size: alone.map((is) => 5 * is), opacity: 1, line: { width: 0 } };
    return {
      name,
      x: rows.map((row) => curve.x[row]),
      y,
      mode: dotted ? "lines+markers" : "lines",
      line: { color: colour(tint), width },
      ...(dotted && { marker }),
      text: rows.map((row) => shown(values[row]) + (banded ? range(row, 80) + range(row, 95) : "")),
      hovertemplate: `${name}: %{text}<extra></extra>`,
    };
  };
}

// Where many rows share a few pixels, a band is drawn around them all.
function bands(curve) {
  const edge = (runs, column, side) => ({
    name: column,
    x: runs.flatMap(([first, stop]) => [curve.x[first], curve.x[stop - 1]]),
    y: runs.flatMap((run) => Array(2).fill(curve[column][extremes(curve[column], run)[side]])),
    mode: "lines",
    line: { width: 0 },
    hoverinfo: "skip",
  });
  return (view) => {
    const fine = runsInView(curve.x, view, RUNS);
    const crowded = fine.some(([first, stop]) => stop - first > 1);
    const runs = crowded ? runsInView(curve.x, view, BAND_RUNS) : fine;
    return [[95, "outer"], [80, "inner"]].flatMap(([level, tint]) => {
      const [low, high] = [edge(runs, `lo-${level}`, 0), edge(runs, `hi-${level}`, 1)];
      if (curve.x.length > 1) return [low, { ...high, fill: "tonexty", fillcolor: colour(tint) }];
      // A single step has no width to fill.
      return { ...low, y: [low.y[0], high.y[0]], line: { width: 14, color: colour(tint) } };
    });
  };
}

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
  const curve = { x, y, mode: "lines", line: { color: "#8793a7", width: 1.2 }, hoverinfo: "skip" };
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
      tickformat: ",~g",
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
    hovertemplate: "%{y} near %{x:.3g}<extra></extra>",
  };
  const xaxis = { fixedrange: true, tickangle: 0, nticks: 5, ...DIGITS };
  plot(element, [bars], { bargap: 0.12, dragmode: false, xaxis });
}
