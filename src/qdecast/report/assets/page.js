// Shows one series at a time, and wires up the controls.

const byId = (id) => document.getElementById(id);
const forecastChart = new TimeChart("forecast");
const backtestChart = new TimeChart("backtest");
const residualChart = new TimeChart("residuals");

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

function showForecast(series, history) {
  const forecast = readCurve(series.forecast, series.clock);
  const now = series.forecast.start;
  const upTo = (first, stop) => span(series, Math.max(first, 0), stop - 1, stop === now + 1);
  const limits = upTo(0, series.end);
  forecastChart.show(series, {
    layers: [
      bands(forecast),
      line(history, "y", "history", "truth"),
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
  });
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
  for (const column of ["y", "lo-80", "hi-80", "lo-95", "hi-95"]) {
    errors[column] = run[column].map((value, row) => value - run.forecast[row]);
  }
  const limits = from(packed.start - 1);
  const layers = [bands(errors), line(errors, "y", "error", "truth", 1.4)];
  residualChart.show(series, { layers, limits, views: { limits }, now });
}

function showSeries(number) {
  const series = JSON.parse(byId(`charts-${number}`).textContent);
  for (const part of [...byId(`sheet-${number}`).content.cloneNode(true).children]) {
    document.querySelector(`[data-slot=${part.dataset.fills}]`).replaceChildren(part);
  }
  const present = { runs: series.runs.length, spectrum: series.spectrum };
  for (const part of document.querySelectorAll("[data-needs]")) {
    part.hidden = !present[part.dataset.needs];
  }
  byId("more")?.addEventListener("click", ({ target }) => {
    for (const row of byId("channels").rows) row.hidden = false;
    target.remove();
  });

  const history = readCurve(series.history, series.clock);
  showForecast(series, history);
  if (series.spectrum) drawSpectrum(byId("spectrum"), series.spectrum);
  if (!series.runs.length) return;
  const tests = series.runs.map((run, i) => [`Test ${i + 1}`, () => showRun(series, history, run)]);
  choices(byId("origins"), tests, tests.length - 1);
  showRun(series, history, series.runs.at(-1));
  drawHistogram(byId("histogram"), series.errors);
}

function startPicker() {
  const list = byId("series");
  const everyOption = [...list.options];
  let current;
  const follow = () => {
    if (list.value !== "" && list.value !== current) showSeries((current = list.value));
  };
  const move = (by) => () => {
    list.selectedIndex = (list.selectedIndex + by + list.length) % list.length;
    follow();
  };
  byId("search").oninput = ({ target }) => {
    const wanted = target.value.trim().toLowerCase();
    const label = (option) => option.textContent.toLowerCase();
    const found = everyOption.filter((option) => label(option).includes(wanted));
    list.replaceChildren(...(found.length ? found : [new Option("No series matches", "")]));
    const exact = found.find((option) => label(option).startsWith(`${wanted} · `));
    const kept = found.find((option) => option.value === current);
    list.selectedIndex = (exact ?? kept)?.index ?? 0;
    follow();
  };
  list.onchange = follow;
  byId("previous").onclick = move(-1);
  byId("next").onclick = move(1);
  follow();
}

zoomButtons(forecastChart);
zoomButtons(backtestChart);
startPicker();
