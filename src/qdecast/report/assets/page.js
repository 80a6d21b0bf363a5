// Which series is shown, which the address decides; and downloading and printing.

const ranking = byId("ranking") && new Ranking(fillPicker);
let current = null;
let closedOnScreen = [];

// The drawn series in the list's order, as far as they pass its filter.
function listedNames() {
  return ranking ? ranking.found.map((row) => row[0]).filter((name) => DRAWN.includes(name)) : DRAWN;
}

function fillPicker() {
  if (!ranking) return;
  const names = listedNames();
  const place = names.indexOf(current);
  const tags = new Map(ranking.all.map((row) => [row[0], ` · ${row[2]}`]));
  const option = (name) => new Option(name + (tags.get(name) ?? ""), name, false, name === current);
  byId("series").replaceChildren(...(place < 0 ? [current, ...names] : names).map(option));
  const spoken = element("span", { className: "spoken" }, `${current}, `);
  byId("place").replaceChildren(spoken, place < 0 ? "" : `${place + 1} of ${names.length}`);
  byId("previous").disabled = byId("next").disabled = byId("series").length < 2;
}

function addressed() {
  const name = new URLSearchParams(location.hash.slice(1)).get("series");
  return DRAWN.includes(name) ? name : null;
}

function showNamed(name) {
  if (name === current) return;
  current = name;
  showSeries(DRAWN.indexOf(name));
  fillPicker();
}

// The picker keeps the focus and the reader's place, so that one chart can be compared across series.
function pick(by) {
  const { options, selectedIndex, length } = byId("series");
  const name = options[(selectedIndex + by + length) % length].value;
  history.pushState(null, "", addressOf(name));
  showNamed(name);
}

function followAddress() {
  const name = addressed();
  if (name !== null) {
    showNamed(name);
    byId("sheet").scrollIntoView();
    byId("name").focus({ preventScroll: true });
  } else if (ranking) {
    scrollTo(0, 0);
    (every("#ranks a").find((link) => link.title === current) ?? byId("top-heading")).focus();
  }
}

function download() {
  const href = URL.createObjectURL(new Blob([embedded("csv")], { type: "text/csv" }));
  element("a", { href, download: "forecast.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function redraw() {
  for (const chart of every(".chart")) if (chart.clientWidth) chart.redraw?.();
}

// A chart keeps the colours and the width that it was drawn with, so paper needs its own drawing.
function beforePrint() {
  document.documentElement.classList.add("paper");
  closedOnScreen = every("details:not([open])");
  for (const one of closedOnScreen) one.open = true;
  ranking?.showOnPaper(current);
  redraw();
}

function afterPrint() {
  document.documentElement.classList.remove("paper");
  for (const one of closedOnScreen) one.open = false;
  ranking?.show(ranking.first);
  redraw();
}

function onClick({ target }) {
  if (target.matches("button.more")) {
    const list = target.closest(".folded");
    list.classList.remove("folded");
    Object.assign(list.querySelector(".extra"), { tabIndex: -1 }).focus();
  }
  // A link to the address that is already open changes nothing, but should still lead there.
  if (target.matches("a") && target.hash === location.hash) followAddress();
}

function start() {
  let width = innerWidth;
  history.scrollRestoration = "manual";
  byId("series").onchange = () => pick(0);
  byId("previous").onclick = () => pick(-1);
  byId("next").onclick = () => pick(1);
  byId("download")?.addEventListener("click", download);
  matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
  addEventListener("resize", () => {
    if (width !== innerWidth) redraw();
    width = innerWidth;
  });
  addEventListener("click", onClick);
  addEventListener("hashchange", followAddress);
  addEventListener("beforeprint", beforePrint);
  addEventListener("afterprint", afterPrint);
  showNamed(addressed() ?? listedNames()[0] ?? DRAWN[0]);
  if (addressed() !== null) followAddress();
}

start();
