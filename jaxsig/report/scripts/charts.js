// Drawing, clicking and saving charts.
const RING = { size: 13, color: "#0000", line: { width: 2, color: "#000" } };
const LEGEND_BELOW = { showlegend: true, legend: { yref: "container", y: 0, yanchor: "bottom" } };

const axes = (x, y) => ({ xaxis: { title: { text: x } }, yaxis: { title: { text: y } } });
const titled = (name) => ({ title: { text: literal(cut(name, 40)), font: { size: 14 } }, uirevision: name });

function draw(id, traces, layout, labels) {
  const chart = byId(id);
  const first = !chart.data;
  const options = { responsive: true, displaylogo: false, modeBarButtons: [["resetScale2d"]] };
  Object.assign(chart, { labels, placed: null });
  if (labels?.length) layout = { ...layout, yaxis: { ...layout.yaxis, ...headroom(labels) } };
  Plotly.react(chart, traces, { template: { layout: data.look }, uirevision: id, ...layout }, options);
  if (first) {
    chart.on("plotly_afterplot", () => chart.labels?.length && keepLabelled(chart));
    chart.on("plotly_click", ({ points: [{ customdata }] }) => customdata != null && chart.onPick?.(customdata));
  }
  if (labels?.length) keepLabelled(chart);
}

// In place of a chart that cannot be drawn.
function drawNote(id, name, text) {
  const hidden = () => ({ visible: false });
  draw(id, [], { ...titled(name), annotations: [{ text, showarrow: false }], xaxis: hidden(), yaxis: hidden() });
}

// A y axis with a name at 0, 1, …, which leaves half the chart's width to the data.
function namedRows(id, names) {
  const letters = Math.floor(byId(id).clientWidth / 2 / 7.5);
  const ticks = { tickvals: range(names.length), ticktext: names.map((name) => literal(cut(name, letters))) };
  return { ...ticks, range: [names.length - 0.5, -0.5], tickfont: { size: 11 }, zeroline: false, fixedrange: true };
}

// Some rows of a table as markers, each with its name on hover.
function markers(table, rows, x, y, marker) {
  const text = rows.map((row) => literal(table.fullName(row)));
  return { x: pluck(x, rows), y: pluck(y, rows), customdata: rows, text, mode: "markers", hoverinfo: "text", marker };
}

function ringAround(table, x, y) {
  return { ...markers(table, table.picked == null ? [] : [table.picked], x, y, RING), showlegend: false };
}

// The first of some rows as labels for `draw`, with some to spare for those that find no room.
function labelsOf(table, rows, x, y) {
  return [...new Set(rows)].slice(0, 2 * LABEL.most).map((row) => [x[row], y[row], table.name(row)]);
}

// Heights for a volcano plot. A p-value of 0 stays on it.
function evidenceOf(logP) {
  const highest = 1.05 * logP.reduce((most, value) => (isFinite(value) ? Math.max(most, -value) : most), 1);
  return logP.map((value) => Math.min(-value, highest));
}

async function saveChart(id) {
  const { clientWidth: width, clientHeight: height } = byId(id);
  const svg = await Plotly.toImage(id, { format: "svg", width, height, imageDataOnly: true });
  saveFile(`${id}.svg`, svg, "image/svg+xml");
}

for (const button of document.querySelectorAll("button.save")) button.onclick = () => saveChart(button.dataset.chart);
for (const [id, { traces, layout, labels, rows, picks }] of Object.entries(data.charts)) {
  draw(id, traces, rows.length ? { ...layout, yaxis: namedRows(id, rows) } : layout, labels);
  if (picks) byId(id).onPick = (row) => tables[picks].pick(row);
}
