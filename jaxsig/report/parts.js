// What every page shares: its data, its charts and its tables.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const range = (count) => [...Array(count).keys()];
const whole = (number) => number.toLocaleString("en");
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
// Plotly reads tags in labels, so users' text goes through this. Elsewhere it is set as textContent.
const literal = (text) => text.replace(/[&<>"]/g, (c) => `&#${c.charCodeAt(0)};`);

function draw(id, traces, layout) {
  const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  return Plotly.react(id, traces, { template: { layout: data.look }, uirevision: id, ...layout }, options);
}

const axes = (x, y) => ({ xaxis: { title: { text: x } }, yaxis: { title: { text: y } } });
const onPick = (id, pick) =>
  byId(id).on("plotly_click", ({ points: [point] }) => point.customdata != null && pick(point.customdata));

function shown(column, row) {
  const value = column.values[row];
  if (column.kind === "text") return value;
  if (column.kind === "flag") return value ? "yes" : "";
  if (Number.isNaN(value)) return "";
  if (column.kind === "log10") {
    if (value > -3) return String(+(10 ** value).toPrecision(2));
    const power = Math.floor(value - Math.log10(0.995)); // 9.97e-4 rounds to 1.0e-3
    return value === -Infinity ? "0" : `${(10 ** (value - power)).toFixed(1)}e${power}`;
  }
  return Math.abs(value) >= 1000 ? whole(Math.round(value)) : String(+value.toPrecision(3));
}

// A table to search, sort and pick from. It lays out its rows as they are scrolled to.
class Table {
  constructor(name) {
    this.root = byId(`${name}-table`);
    this.columns = data.tables[name];
    for (const column of this.columns) {
      if (column.kind !== "text") column.values = unpack(column.values, Float32Array);
    }
    this.order = range(this.columns[0].values.length);
    const texts = this.columns.filter((column) => column.kind === "text");
    this.words = this.order.map((row) => texts.map((each) => each.values[row].toLowerCase()));
    this.keep = () => true;
    this.onPick = () => {};
    this.body = this.root.querySelector("tbody");
    this.search = this.root.querySelector("input");
    this.search.oninput = () => this.refresh();
    const box = this.root.querySelector(".scroll");
    box.onscroll = () => box.scrollTop + 2 * box.clientHeight > box.scrollHeight && this.extend();
    for (const column of this.columns) {
      const heading = this.root.querySelector("thead tr").appendChild(document.createElement("th"));
      Object.assign(heading, { textContent: column.name, className: column.kind, scope: "col" });
      Table.activate(heading, () => this.sort(column, heading));
    }
    this.refresh();
  }

  static activate(element, action) {
    element.tabIndex = 0;
    element.onclick = action;
    element.onkeydown = (event) => event.key === "Enter" && action();
  }

  values(name) {
    return this.columns.find((column) => column.name === name)?.values;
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

  refresh() {
    const wanted = this.search.value.trim().toLowerCase();
    const has = (row) => this.words[row].some((word) => word.includes(wanted));
    const exact = (row) => wanted !== "" && this.words[row].includes(wanted);
    const found = this.order.filter((row) => this.keep(row) && has(row));
    this.rows = [...found.filter(exact), ...found.filter((row) => !exact(row))];
    this.root.querySelector(".found").textContent = `${whole(found.length)} of ${whole(this.order.length)}`;
    this.body.replaceChildren();
    this.extend();
  }

  extend() {
    const start = this.body.rows.length;
    for (const row of this.rows.slice(start, start + 100)) this.add(row, -1);
  }

  add(row, place) {
    const line = this.body.insertRow(place);
    line.dataset.row = row;
    line.setAttribute("aria-selected", row === this.picked);
    for (const column of this.columns) {
      const text = shown(column, row);
      Object.assign(line.insertCell(), { textContent: text, title: text, className: column.kind });
    }
    Table.activate(line, () => this.pick(row));
    return line;
  }

  // A row that is not laid out, as one picked in a plot may be, is brought to the top.
  pick(row) {
    this.picked = row;
    if (!this.body.querySelector(`[data-row="${row}"]`)) {
      this.rows = [row, ...this.rows.filter((other) => other !== row)];
      this.add(row, 0);
    }
    for (const line of this.body.rows) line.setAttribute("aria-selected", +line.dataset.row === row);
    const box = this.root.querySelector(".scroll");
    const top = this.body.querySelector(`[data-row="${row}"]`).offsetTop;
    if (top < box.scrollTop || top > box.scrollTop + box.clientHeight) box.scrollTop = top - 60;
    this.onPick(row);
  }
}

const tables = Object.fromEntries(Object.keys(data.tables).map((name) => [name, new Table(name)]));
for (const [id, chart] of Object.entries(data.charts)) {
  draw(id, chart.traces, chart.layout);
  if (chart.picks) onPick(id, (row) => tables[chart.picks].pick(row));
}

// Some rows of the table of genes as markers, each with its name on hover.
function genePoints(rows, x, y, marker) {
  const { genes } = tables;
  const [ids, names] = [genes.columns[0].values, genes.values(data.names)];
  const label = (row) => literal(names?.[row] ? `${names[row]} (${ids[row]})` : ids[row]);
  const at = (values) => rows.map((row) => values[row]);
  const text = rows.map(label);
  return { x: at(x), y: at(y), customdata: rows, text, mode: "markers", hoverinfo: "text", marker };
}

const RING = { size: 13, color: "#0000", line: { width: 2, color: "#000" } };
