// Fills the sheet with one series' text and charts.

const forecastChart = new TimeChart(byId("forecast"));
const backtestChart = new TimeChart(byId("backtest"));
const residualChart = new TimeChart(byId("residuals"));

function zoomButtons(chart) {
  const moves = [
    ["←", "Earlier", 1, -0.5],
    ["−", "Zoom out", 2.5, 0],
    ["+", "Zoom in", 0.4, 0],
    ["→", "Later", 1, 0.5],
  ];
  for (const [sign, title, factor, shift] of moves) {
    const control = button(sign, () => chart.nudge(factor, shift));
    byId(`${chart.element.id}-zoom`).append(Object.assign(control, { title, ariaLabel: title }));
  }
}

// The times of two positions. A lone last step needs some room after it.
function span(series, first, last, lone) {
  return [first, last + (lone ? 0.5 : 0)].map((position) => timeAt(series.clock, position));
}

// They are numbered as in the list under the chart.
function findingMarks(series) {
  return series.findings.map(([first, last], i) => {
    const [from, to] = span(series, first, last);
    return { from, to, label: String(i + 1), tint: "finding" };
  });
}

function showForecast(series, history) {
  const forecast = readCurve(series.forecast, series.clock);
  const now = series.forecast.start;
  const upTo = (first, stop) => span(series, Math.max(first, 0), stop - 1, stop === now + 1);
  const limits = upTo(0, series.end);
  const marks = findingMarks(series);
  if (series.trusted && now + series.trusted < series.end) {
    const [from, to] = span(series, now - 1, now - 1 + series.trusted);
    marks.push({ from, to, label: `trusted for ${shown(series.trusted)} step${series.trusted > 1 ? "s" : ""}`, tint: "trusted" });
  }
  every("button[data-first]").forEach((control) => {
    const [first, last] = [control.dataset.first, control.dataset.last].map(Number);
    const room = Math.max(2 * (last - first), 40);
    control.onclick = () => {
      forecastChart.zoomTo(span(series, first - room, last + room));
      forecastChart.element.scrollIntoView({ block: "nearest" });
    };
  });
  forecastChart.show(series, {
    layers: [
      bands(forecast),
      line(history, "y", "history", "truth"),
      ...(forecast.exact ? [line(forecast, "exact", "exact", "naive")] : []),
      line(forecast, "forecast", "forecast", "model"),
    ],
    limits,
    views: {
      Overview: upTo(series.first, series.end),
      "Close-up": series.close && upTo(now - series.close, now + series.close),
      Forecast: upTo(now - 1, series.end),
      All: series.first && limits,
    },
    now: history.x.at(-1),
    marks,
    spells: series.occasions.map(([first, last]) => {
      const [from, to] = span(series, first - 0.5, last + 0.5);
      return { from, to };
    }),
    bounds: series.bounds,
  });
}

// The first part is the trend, which spans the whole history, so it has the findings' marks.
function showPart(series, packed, element, isTrend) {
  const { x, y } = readCurve(packed, series.clock);
  const now = timeAt(series.clock, series.forecast.start - 1);
  const seen = Math.max(x.filter((time) => time <= now).length, 1);
  const join = Number.isFinite(y[seen]) ? seen - 1 : seen;
  const layers = [
    line({ x: x.slice(0, seen), y }, "y", "history", "truth", 2),
    line({ x: x.slice(join), y: y.slice(join) }, "y", "forecast", "model", 2),
  ];
  const marks = isTrend ? findingMarks(series) : [];
  const limits = [x[0], x.at(-1)];
  new TimeChart(element).show(series, { layers, limits, now, marks, heights: packed.heights });
}

function showRun(series, history, packed) {
  const run = readCurve(packed, series.clock);
  const steps = packed.stop - packed.start;
  const from = (first) => span(series, Math.max(first, 0), packed.stop - 1, steps === 1);
  const now = timeAt(series.clock, packed.start - 1);
  const past = { x: history.x.filter((time) => time <= now), y: history.y };
  backtestChart.show(series, {
    layers: [
      bands(run),
      line(run, "seasonal_naive", "last season", "naive", 1),
      line(past, "y", "history", "truth"),
      line(run, "y", "what happened", "truth"),
      line(run, "forecast", "forecast", "model"),
    ],
    limits: from(0),
    views: {
      "Whole test": from(packed.start - Math.max(steps >> 1, 20)),
      "Close-up": series.close && span(series, packed.start - 1, packed.start + series.close),
    },
    now,
  });
  const errors = { x: run.x };
  for (const column of ["y", "forecast", "lo-80", "hi-80", "lo-95", "hi-95"]) {
    errors[column] = run[column].map((value, row) => value - run.forecast[row]);
  }
  const limits = from(packed.start - 1);
  const layers = [bands(errors), line(errors, "y", "error", "truth", 1.4)];
  residualChart.show(series, { layers, limits, now });
}

function showSeries(number) {
  const series = embedded(`charts-${number}`);
  for (const chart of every("[data-slot] .chart")) Plotly.purge(chart);
  for (const part of [...byId(`sheet-${number}`).content.cloneNode(true).children]) {
    document.querySelector(`[data-slot=${part.dataset.fills}]`).replaceChildren(part);
  }
  const present = {
    runs: series.runs.length,
    spectrum: series.spectrum,
    occasions: series.occasions.length,
    exact: series.forecast.columns.exact,
  };
  for (const part of every("[data-needs]")) {
    part.hidden = !present[part.dataset.needs];
  }

  const history = readCurve(series.history, series.clock);
  showForecast(series, history);
  every("#parts .chart").forEach((chart, i) => showPart(series, series.parts[i], chart, i === 0));
  const draw = (selector, how) => every(selector).forEach((chart, i) => keepDrawn(chart, () => how(chart, i)));
  draw("#effects .chart", (chart, i) => drawResponse(chart, series.responses[i]));
  draw("#attractor .chart", (chart, i) => drawAttractor(chart, series.attractor, i));
  if (series.spectrum) draw("#spectrum", (chart) => drawSpectrum(chart, series.spectrum));
  if (!series.runs.length) return;
  const tests = series.runs.map((run, i) => [`Test ${i + 1}`, () => showRun(series, history, run)]);
  choices(byId("origins"), tests, tests.length - 1);
  showRun(series, history, series.runs.at(-1));
  draw("#histogram", (chart) => drawHistogram(chart, series.errors));
}

zoomButtons(forecastChart);
zoomButtons(backtestChart);
