// The effects of two comparisons against each other.
const { genes } = tables;
const view = data.comparisons;

function update() {
  const [first, second] = ["first", "second"].map((id) => view.columns[byId(id).selectedIndex]);
  const [x, y, p, q] = [first[0], second[0], first[1], second[1]].map((n) => genes.columns[n].values);
  const kind = (row) => (p[row] <= view.logAlpha) + 2 * (q[row] <= view.logAlpha);
  const traces = ["Neither", "Only across", "Only upwards", "Both"].map((name, number) => ({
    ...genePoints(range(view.drawn).filter((row) => kind(row) === number), x, y, {
      size: 5,
      color: view.colours[number],
    }),
    name: `${name} (${whole(genes.order.filter((row) => kind(row) === number).length)})`,
  }));
  const ring = genePoints(genes.picked == null ? [] : [genes.picked], x, y, RING);
  const titles = ["first", "second"].map((id) => literal(byId(id).selectedOptions[0].text));
  draw("pair", [...traces, { ...ring, showlegend: false }], { ...axes(...titles), showlegend: true });
}

byId("second").selectedIndex = 1 % view.columns.length;
byId("first").oninput = byId("second").oninput = genes.onPick = update;
update();
onPick("pair", (row) => genes.pick(row));
