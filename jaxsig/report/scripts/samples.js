// Colouring samples by a column of the sheet, and the charts that have a point for each sample.
// A sheet has `names` and `columns`. A column's `values` are numbers, or places in its `levels`.
const SYMBOLS = ["circle", "triangle-up", "square", "diamond", "triangle-down", "cross", "x", "star"];
const MOST_IN_LEGEND = 12;
const colourMenus = [...document.querySelectorAll("select.colour")];
const onRecolour = [];

const colourColumn = (sheet) => sheet.columns[colourMenus[0]?.selectedIndex ?? 0];
const levelName = ({ levels }, value) => (value == null ? "no value" : (levels?.[value] ?? String(value)));
const distinct = (values) => [...new Set(values)].sort((a, b) => (a ?? Infinity) - (b ?? Infinity));

// Beyond the palette, hues lie a golden angle apart.
const colourOf = (number) => colours.groups[number] ?? `hsl(${(number * 137.5) % 360}, 60%, 45%)`;

// The samples as groups with a `name`, `members` and a `marker`. Many numbers are one group, on a scale.
function colourGroups(sheet, column) {
  const everyone = range(sheet.names.length);
  if (!column) return [{ name: "", members: everyone, marker: { color: colours.blue } }];
  const values = distinct(column.values);
  const group = (value, number) => ({
    name: levelName(column, value),
    members: everyone.filter((sample) => column.values[sample] === value),
    marker: value == null ? { color: colours.grey } : { color: colourOf(number), symbol: SYMBOLS[number % SYMBOLS.length] },
  });
  // A level keeps its colour in a plot that has only some of the samples.
  if (column.levels) return values.map((value) => group(value, value));
  if (values.length <= colours.groups.length) return values.map(group);
  const members = everyone.filter((sample) => column.values[sample] != null);
  const colorbar = { title: { text: literal(cut(column.name, 30)), side: "right" }, thickness: 10 };
  const marker = { color: pluck(column.values, members), colorscale: "Viridis", colorbar };
  return [{ name: "", members, marker }, ...(values.includes(null) ? [group(null)] : [])];
}

// A trace for each group. `detail` gives more text for a sample, on hover.
function sampleTraces(sheet, column, x, y, detail = () => "") {
  const groups = colourGroups(sheet, column);
  const look = sheet.names.length < 100 ? { size: 9, opacity: 0.85 } : { size: 5, opacity: 0.6 };
  const level = (sample) => (column ? `<br>${literal(`${column.name}: ${levelName(column, column.values[sample])}`)}` : "");
  return groups.map(({ name, members, marker }) => ({
    x: pluck(x, members),
    y: pluck(y, members),
    text: members.map((sample) => literal(sheet.names[sample]) + detail(sample) + level(sample)),
    name: literal(cut(name, 24)),
    showlegend: name !== "" && groups.length <= MOST_IN_LEGEND,
    marker: { ...look, ...marker },
    mode: "markers",
    hoverinfo: "text",
  }));
}

function drawSamples() {
  const { sheet } = data;
  for (const [id, { traces, layout }] of Object.entries(data.samples ?? {})) {
    const [{ x, y }] = traces;
    const marker = { color: colours.ink, symbol: "circle-open", size: sheet.names.length < 100 ? 18 : 12 };
    const warned = { x: pluck(x, sheet.warned), y: pluck(y, sheet.warned), name: "Warned of", marker };
    const rings = sheet.warned.length ? [{ ...warned, mode: "markers", hoverinfo: "skip" }] : [];
    draw(id, [...sampleTraces(sheet, colourColumn(sheet), x, y), ...rings], layout);
  }
}

for (const menu of colourMenus) {
  menu.oninput = () => {
    for (const other of colourMenus) other.selectedIndex = menu.selectedIndex;
    for (const redraw of onRecolour) redraw();
  };
}
onRecolour.push(drawSamples);
drawSamples();
