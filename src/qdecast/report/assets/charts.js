// The Plotly charts over time. No text from the user's data reaches them.

const RUNS = 1200;
const BAND_RUNS = 300;
const DIGITS = { exponentformat: "power", minexponent: 14, separatethousands: true };
const UPRIGHT = { yref: "paper", y0: 0, y1: 1 };
const pageStyle = getComputedStyle(document.body);
const colour = (name) => pageStyle.getPropertyValue(`--${name}`).trim();
const MOST_OCCASIONS = 120;
const isPlain = (value) => !value || Math.abs(Math.log10(Math.abs(value))) < 15;
const shown = (value, digits = 6) =>
  isPlain(value) ? value.toLocaleString("en", { maximumSignificantDigits: digits }) : value.toPrecision(digits);

// Draws now, and again whenever the page's colours or its width change.
function keepDrawn(element, draw) {
  element.redraw = draw;
  draw();
}

function plot(element, traces, { xaxis, yaxis, ...rest }) {
  const axis = { automargin: true, zeroline: false, gridcolor: colour("rule") };
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 8, r: 8, t: 12, b: 8 },
    font: { family: pageStyle.fontFamily, size: 12, color: colour("muted") },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    showlegend: false,
    // On a phone, dragging has to scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axis, showgrid: false, ticks: "outside", tickcolor: colour("edge"), ...xaxis },
    yaxis: { ...axis, fixedrange: true, ticklabelstandoff: 6, ...DIGITS, ...yaxis },
    ...rest,
  };
  const config = { displayModeBar: false, showTips: false, doubleClick: false };
  return Plotly.react(element, traces, layout, config);
}

// Lines and bands over time. Each zoom picks its points afresh, so detail appears on the way in.
class TimeChart {
  constructor(element) {
    this.element = element;
    this.views = byId(`${element.id}-views`);
  }

  // `layers` are from line() and bands(). `views` names ranges of time, and the first is shown.
  // `marks` are stretches of time to shade and label, `spells` are more to shade alone,
  // and `bounds` are values to rule off.
  // `heights` fixes the range of the vertical axis.
  show(series, { layers, limits, views = { limits }, now, marks = [], spells = [], bounds = [], heights }) {
    const named = Object.entries(views).filter(([, view]) => view);
    Object.assign(this, { series, layers, limits, now, marks, spells, bounds, heights, home: named[0][1] });
    const options = named.map(([label, view]) => [label, () => this.zoomTo(view)]);
    if (this.views) choices(this.views, options, 0);
    this.view = this.home;
    keepDrawn(this.element, () => this.draw(this.view));
    if (this.listening) return;
    this.listening = true;
    // A tap reaches Plotly twice, as a touch and as a click, which it takes for a double click.
    this.element.addEventListener("pointerdown", (event) => (this.pointer = event.pointerType), true);
    this.element.on("plotly_doubleclick", () => this.pointer === "mouse" && this.zoomTo(this.home));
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

  shading({ from, to, tint }) {
    const [x0, x1] = [from, to].map((time) => this.toAxis(time));
    const behind = { x0, x1, ...UPRIGHT, layer: "below" };
    return [
      { type: "rect", ...behind, fillcolor: colour(tint), opacity: 0.14, line: { width: 0 } },
      { type: "line", ...behind, x1: x0, line: { color: colour(tint), width: 1 } },
    ];
  }

  // Its outline keeps a single day visible among years.
  stripe({ from, to }) {
    const [x0, x1, color] = [this.toAxis(from), this.toAxis(to), colour("occasion")];
    return { type: "rect", name: "occasion", x0, x1, ...UPRIGHT, fillcolor: color, opacity: 0.25, line: { color, width: 1 } };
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
    const inView = ({ from, to }) => to >= view[0] && from <= view[1];
    const [marks, spells] = [this.marks.filter(inView), this.spells.filter(inView)];
    const dashes = { color: colour("muted"), width: 1, dash: "dot" };
    plot(this.element, traces, {
      hovermode: "x unified",
      hoverdistance: 8,
      shapes: [
        { type: "line", x0: now, x1: now, ...UPRIGHT, line: dashes },
        ...spells.slice(-MOST_OCCASIONS).map((spell) => this.stripe(spell)),
        ...marks.flatMap((mark) => this.shading(mark)),
        ...this.bounds.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: dashes })),
      ],
      annotations: marks.map(({ from, label, tint }) => ({
        x: this.toAxis(Math.max(from, view[0])),
        y: 1,
        yref: "paper",
        yanchor: "bottom",
        xanchor: label.length > 2 ? "left" : "center",
        text: label,
        showarrow: false,
        font: { color: colour(tint), weight: 700 },
      })),
      ...(this.marks.length && { margin: { l: 8, r: 8, t: 24, b: 8 } }),
      xaxis: {
        type: this.series.dated ? "date" : "linear",
        range: view.map((time) => this.toAxis(time)),
        ...(this.series.label && { title: { text: this.series.label } }),
        tickangle: 0,
        exponentformat: "none",
        spikethickness: 1,
        spikecolor: colour("wire"),
      },
      yaxis: this.heights && { range: [...this.heights] },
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

// Where many rows share a few pixels, a band is drawn around them all. Blanks cut it into pieces.
function bands(curve) {
  const edge = (runs, column, side) =>
    runs.flatMap((run) => {
      const y = curve[column][extremes(curve[column], run)[side]];
      return [run[0], run[1] - 1].map((row) => [curve.x[row], y]);
    });
  const band = (runs, level, tint) => {
    const pieces = [[]];
    for (const run of runs) {
      if (Number.isFinite(curve.forecast[extremes(curve.forecast, run)[0]])) pieces.at(-1).push(run);
      else if (pieces.at(-1).length) pieces.push([]);
    }
    const points = pieces.flatMap((piece) => {
      const outline = [...edge(piece, `lo-${level}`, 0), ...edge(piece, `hi-${level}`, 1).reverse()];
      return outline.length ? [...outline, [outline[0][0], null]] : [];
    });
    // A single step has no width to fill.
    const single = pieces.every((piece) => !piece.length || piece.at(-1)[1] - piece[0][0] === 1);
    return {
      name: `${level}% band`,
      x: points.map((point) => point[0]),
      y: points.map((point) => point[1]),
      mode: "lines",
      line: { width: single ? 12 : 0, color: colour(tint) },
      fill: "toself",
      fillcolor: colour(tint),
      hoverinfo: "skip",
    };
  };
  return (view) => {
    const fine = runsInView(curve.x, view, RUNS);
    const crowded = fine.some(([first, stop]) => stop - first > 1);
    const runs = crowded ? runsInView(curve.x, view, BAND_RUNS) : fine;
    return [band(runs, 95, "outer"), band(runs, 80, "inner")];
  };
}
