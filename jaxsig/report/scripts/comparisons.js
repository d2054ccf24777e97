// One gene in every comparison, and the effects of two comparisons against each other.
const { genes } = tables;
const view = data.comparisons;
const comparisons = view.names.map((name, number) => {
  const [effect, error, logPadj] = view.columns[number].map((place) => genes.columns[place].values);
  return { name, effect, error, isHit: (row) => logPadj[row] <= Math.fround(view.logAlphas[number]) };
});

function drawGene() {
  const row = genes.picked;
  const trace = (name, color, symbol, belongs) => {
    const places = range(comparisons.length).filter((place) => belongs(comparisons[place]));
    const own = pluck(comparisons, places);
    return {
      name,
      x: own.map(({ effect }) => effect[row]),
      y: places,
      error_x: { array: own.map(({ error }) => 2 * error[row]), color, thickness: 1.5, width: 0 },
      text: own.map((each) => `${literal(each.name)}: ${+each.effect[row].toPrecision(3)}`),
      marker: { color, symbol, size: 9 },
      mode: "markers",
      hoverinfo: "text",
    };
  };
  const tested = ({ effect }) => isFinite(effect[row]);
  if (!comparisons.some(tested)) return drawNote("gene", genes.name(row), "It was not tested.");
  const traces = [
    trace("Hit by padj", colours.orange, "circle", (each) => each.isHit(row)),
    trace("No hit", "#777", "circle-open", (each) => tested(each) && !each.isHit(row)),
  ];
  const xaxis = { title: { text: view.effectLabel }, rangemode: "tozero", zerolinecolor: colours.ink };
  draw("gene", traces, { ...titled(genes.name(row)), ...LEGEND_BELOW, xaxis, yaxis: namedRows("gene", view.names) });
}

function drawPair() {
  const [first, second] = ["first", "second"].map((id) => comparisons[byId(id).selectedIndex]);
  const [x, y] = [first.effect, second.effect];
  const kind = (row) => first.isHit(row) + 2 * second.isHit(row);
  const shades = [colours.grey, colours.blue, colours.orange, colours.ink];
  const inBoth = range(genes.ids.length).filter((row) => isFinite(x[row] + y[row]));
  const traces = ["Neither", "Only across", "Only upwards", "Both"].map((name, number) => {
    const rows = inBoth.filter((row) => kind(row) === number);
    const drawn = rows.filter((row) => row < view.drawn);
    return { ...markers(genes, drawn, x, y, { size: 5, color: shades[number] }), name: `${name} (${whole(rows.length)})` };
  });
  const titles = [first, second].map(({ name }) => literal(cut(name, 45)));
  draw("pair", [...traces, ringAround(genes, x, y)], { ...axes(...titles), showlegend: true });
}

byId("second").selectedIndex = 1 % comparisons.length;
byId("first").oninput = byId("second").oninput = drawPair;
byId("pair").onPick = (row) => genes.pick(row);
genes.onPick = () => (drawGene(), drawPair());
genes.pick(0);
