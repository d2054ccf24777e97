// Tables to search, sort, pick from and download.
const ROWS_AT_A_TIME = 100;
const MOST_MISSING = 50; // names of a list that are spelt out

// A p-value from its logarithm, which may lie below the smallest float.
function fromLog10(value, digits) {
  if (value > -3) return String(+(10 ** value).toPrecision(digits));
  if (value === -Infinity) return "0";
  const power = Math.floor(value - Math.log10(1 - 0.5 * 10 ** -digits)); // 9.97e-4 rounds to 1.0e-3
  return `${(10 ** (value - power)).toFixed(digits - 1)}e${power}`;
}

function shownCell({ kind, values }, row) {
  const value = values[row];
  if (kind === "text") return value;
  if (kind === "flag") return value ? "yes" : "";
  if (Number.isNaN(value)) return "";
  if (kind === "log10") return fromLog10(value, 2);
  return Math.abs(value) >= 1000 ? whole(Math.round(value)) : String(+value.toPrecision(3));
}

// As saved.py writes text, so that a spreadsheet does not run it.
function savedText(text) {
  const inert = /^[\s\p{Cc}]*[=+\-@']|^[\t\r]/u.test(text) ? `'${text}` : text;
  return /[\t\n\r",;]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

// With the digits that single precision holds.
function savedCell({ kind, values }, row) {
  const value = values[row];
  if (kind === "text") return savedText(value);
  if (kind === "flag") return value ? "True" : "False";
  if (Number.isNaN(value)) return "NA";
  if (!isFinite(value) && kind === "number") return value > 0 ? "inf" : "-inf";
  return kind === "log10" ? fromLog10(value, 4) : String(+value.toPrecision(6));
}

function activate(element, action) {
  element.tabIndex = 0;
  element.onclick = action;
  element.onkeydown = (event) => event.key === "Enter" && action();
}

// A column has a `name`, a `kind` and `values`. It may be `hidden` but for downloads, or be shown
// with a `label` under the heading of its `group`. Rows are laid out as they are scrolled to.
class Table {
  keep = () => true; // the filter
  onPick = () => {};
  onSearch = () => this.pickFound();

  constructor(name) {
    this.root = byId(`${name}-table`);
    const parts = ["thead", "tbody", "textarea", ".scroll"].map((part) => this.root.querySelector(part));
    [this.head, this.body, this.search, this.box] = parts;
    this.search.oninput = () => {
      this.find();
      this.refresh();
      this.onSearch();
    };
    this.box.onscroll = () => this.box.scrollTop + 2 * this.box.clientHeight > this.box.scrollHeight && this.extend();
    this.root.querySelector(".download").onclick = () => saveFile(`${name}.tsv`, this.text(), "text/tab-separated-values");
    const untested = this.root.querySelector(".untested");
    if (untested) untested.oninput = () => this.refresh();
    this.load(data.tables[name]);
  }

  load(columns) {
    this.columns = columns;
    this.shown = columns.filter((column) => !column.hidden);
    this.ids = columns[0]?.values ?? [];
    this.symbols = this.values(data.names);
    this.order = range(this.ids.length);
    this.picked = this.finder = null;
    this.addHeadings();
    this.find();
    this.refresh();
  }

  values(name) {
    return this.columns.find((column) => column.name === name)?.values;
  }

  name(row) {
    return this.symbols?.[row] || this.ids[row];
  }

  fullName(row) {
    return this.name(row) === this.ids[row] ? this.ids[row] : `${this.name(row)} (${this.ids[row]})`;
  }

  addHeadings() {
    const add = (line, facts) => Object.assign(line.appendChild(document.createElement("th")), facts);
    this.head.replaceChildren();
    if (this.shown.some((column) => column.group != null)) {
      const line = this.head.insertRow(); // a space of no width lets a name wrap after _
      this.shown.forEach(({ group }, place) => {
        if (place && group === this.shown[place - 1].group) line.lastChild.colSpan++;
        else add(line, { textContent: group?.replaceAll("_", "_\u200b") ?? "", className: group == null ? "" : "group" });
      });
    }
    const line = this.head.insertRow();
    for (const column of this.shown) {
      const heading = add(line, { textContent: column.label ?? column.name, className: column.kind, scope: "col" });
      activate(heading, () => this.sort(column, heading));
    }
  }

  sort({ kind, values }, heading) {
    const rising = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const sign = rising === (kind === "flag") ? -1 : 1;
    const { compare } = new Intl.Collator("en", { numeric: true });
    this.order.sort((a, b) => {
      const [x, y] = [values[a], values[b]];
      if (kind === "text") return sign * compare(x, y);
      return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y); // blanks stay last
    });
    this.refresh();
  }

  find() {
    this.found = null;
    if (!this.search.value.trim()) return;
    this.finder ??= new Finder(this.columns.filter(({ kind }) => kind === "text").map(({ values }) => values));
    this.found = this.finder.find(this.search.value);
  }

  refresh() {
    const { matches, exact = new Set(), missing = [] } = this.found ?? {};
    const untested = this.root.querySelector(".untested"); // those rows come last
    const listed = untested && !untested.checked ? +untested.dataset.from : Infinity;
    const wanted = this.order.filter((row) => (matches ? matches.has(row) : row < listed));
    const kept = wanted.filter(this.keep);
    this.matching = this.rows = [...kept.filter((row) => exact.has(row)), ...kept.filter((row) => !exact.has(row))];
    const unnamed = missing.length > MOST_MISSING ? ` and ${whole(missing.length - MOST_MISSING)} more` : "";
    const filtered = matches ? wanted.length - kept.length : 0;
    const notes = [
      missing.length && `Not found: ${missing.slice(0, MOST_MISSING).join(", ")}${unnamed}.`,
      filtered && `The filters hide ${whole(filtered)} that the search found.`,
    ];
    this.root.querySelector(".missing").textContent = notes.filter(Boolean).join(" ");
    this.root.querySelector(".found").textContent = `${whole(kept.length)} of ${plural(this.order.length, "row")}`;
    this.body.replaceChildren();
    this.extend();
  }

  extend() {
    const start = this.body.rows.length;
    for (const row of this.rows.slice(start, start + ROWS_AT_A_TIME)) this.add(row, -1);
  }

  add(row, place) {
    const line = this.body.insertRow(place);
    line.dataset.row = row;
    line.setAttribute("aria-selected", row === this.picked);
    for (const column of this.shown) {
      const text = shownCell(column, row);
      Object.assign(line.insertCell(), { textContent: text, title: text, className: column.kind });
    }
    activate(line, () => this.pick(row));
  }

  // A row that is not laid out, as one picked in a plot may be, is brought to the top.
  pick(row) {
    this.picked = row;
    const lineOf = () => this.body.querySelector(`[data-row="${row}"]`);
    if (!lineOf()) {
      this.rows = [row, ...this.rows.filter((other) => other !== row)];
      this.add(row, 0);
    }
    for (const line of this.body.rows) line.setAttribute("aria-selected", +line.dataset.row === row);
    const top = lineOf().offsetTop - this.head.offsetHeight;
    if (top < this.box.scrollTop || top > this.box.scrollTop + this.box.clientHeight - 60) this.box.scrollTop = top - 30;
    this.onPick(row);
  }

  // So that typing a name is enough to see its plot.
  pickFound() {
    const [first] = this.matching;
    if (this.found && first != null && first !== this.picked && (this.found.exact.size || this.matching.length === 1)) {
      this.pick(first);
    }
  }

  // All the rows that match, laid out or not.
  text() {
    const rows = this.matching.map((row) => this.columns.map((column) => savedCell(column, row)));
    const header = this.columns.map(({ name }) => savedText(name));
    return [header, ...rows].map((cells) => `${cells.join("\t")}\n`).join("");
  }
}

const tables = Object.fromEntries(Object.keys(data.tables).map((name) => [name, new Table(name)]));
