// The ranked list of many series. Only one screen of its rows is in the document at a time.

const ROWS_A_SCREEN = 10;
const MOST_PRINTED = 500;
// Letters whose mark is no separate accent.
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", ı: "i", ς: "σ" };
const DRAWN = embedded("drawn");
const addressOf = (name) => `#series=${encodeURIComponent(name)}`;

function searchable(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f]/g, "");
  return bare.replace(/[^ -~]/g, (letter) => PLAIN_LETTERS[letter] ?? letter);
}

// From the letters that ranking.py wrote. A dot is a gap.
function thumbnail(text) {
  const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
  const [past, middle, low, high] = text.split(" ");
  const pitch = 160 / (past.length + middle.length);
  const x = (row) => pitch * (row + 0.5);
  const y = (letter) => 32 - (30 * letters.indexOf(letter)) / (letters.length - 1);
  const curve = (word, start) =>
    [...word.matchAll(/\w+/g)]
      .map((run) => [...run[0]].map((letter, i) => `${x(start + run.index + i)} ${y(letter)}`))
      .map((points) => `M${points.join("L")}h0`)
      .join("");
  const box = (letter, i) =>
    letter === "." ? "" : `M${pitch * (past.length + i)} ${y(letter)}h${pitch}V${y(high[i])}h${-pitch}z`;
  const paths = { inner: [...low].map(box).join(""), truth: curve(past, 0), model: curve(middle, past.length) };
  const drawn = Object.entries(paths).map(([kind, path]) => `<path class="${kind}" d="${path}"/>`);
  return element("td", { innerHTML: `<svg viewBox="0 0 160 34" aria-hidden="true">${drawn.join("")}</svg>` });
}

function rankRow([name, grade, verdict, relative, error, coverage, findings, picture]) {
  const label = { className: "name", title: name };
  const title = DRAWN.includes(name) ? element("a", { ...label, href: addressOf(name) }, name) : element("span", label, name);
  return element(
    "tr",
    {},
    element("th", { scope: "row" }, title),
    thumbnail(picture),
    element("td", {}, element("span", { className: `tag ${grade}` }, verdict), element("small", {}, findings)),
    ...[relative, error, coverage].map((text) => element("td", {}, text)),
  );
}

class Ranking {
  // `changed` is called when the search or the filter has changed `found`.
  constructor(changed) {
    this.all = this.found = embedded("listed");
    this.grade = null;
    const filter = () => {
      this.filter();
      changed();
    };
    for (const choice of byId("verdicts").children) {
      choice.onclick = () => {
        this.grade = this.grade === choice.value ? null : choice.value;
        press(byId("verdicts"), this.grade && choice);
        filter();
      };
    }
    byId("search").oninput = filter;
    byId("earlier-rows").onclick = () => this.show(this.first - ROWS_A_SCREEN);
    byId("later-rows").onclick = () => this.show(this.first + ROWS_A_SCREEN);
    this.show(0);
  }

  filter() {
    const wanted = searchable(byId("search").value.trim());
    const matches = (row) => [row[0], row[2], row[6]].some((text) => searchable(text).includes(wanted));
    const exact = (row) => searchable(row[0]) === wanted;
    this.found = this.all.filter((row) => matches(row) && (!this.grade || row[1] === this.grade));
    this.found.sort((one, other) => exact(other) - exact(one));
    this.show(0);
  }

  fill(rows) {
    byId("ranks").tBodies[0].replaceChildren(...rows.map(rankRow));
    return rows.length;
  }

  show(first) {
    this.first = first;
    const last = first + this.fill(this.found.slice(first, first + ROWS_A_SCREEN));
    const range = `${shown(first + 1)} to ${shown(last)} of ${shown(this.found.length)}`;
    byId("rows-shown").textContent = last ? range : "No listed series matches";
    byId("earlier-rows").disabled = first === 0;
    byId("later-rows").disabled = last >= this.found.length;
  }

  showOnPaper(name) {
    const [count, all] = [this.fill(this.found.slice(0, MOST_PRINTED)), this.all.length];
    const filtered = this.found.length < all ? ", as searched or filtered" : "";
    const rows = count === all ? `all ${shown(all)}` : `${shown(count)} of the ${shown(all)}`;
    byId("rows-printed").textContent =
      `This print has ${rows} listed series${filtered}. The details that follow are for ${name} alone.`;
  }
}
