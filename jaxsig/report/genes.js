// The volcano and MA plots, the cut-offs, one gene's counts and one set's genes, all linked.
const { genes, sets } = tables;
const view = data.explorer;
const [effect, logP, logPadj] = [view.effect, "pvalue", "padj"].map((name) => genes.values(name));
const evidence = logP.map((value) => Math.min(-value, view.highest));
const [mean, bounds] = [view.mean, view.bounds].map((each) => each && unpack(each, Float32Array));
const drawn = [...unpack(view.drawn, Int32Array)];
let members = null;

const level = () => view.levels[byId("padj").value];
const cutOffs = () => [Math.fround(Math.log10(level())), +byId("size").value];
const passing = ([most, least]) => (row) => logPadj[row] <= most && Math.abs(effect[row]) >= least;

// The same bound as Result.false_at_most.
function falseAtMost(rows) {
  const ascending = Float32Array.from(rows, (row) => bounds[row]).sort();
  const tighter = (best, bound, rank) => Math.min(best, bound + rows.length - 1 - rank);
  return ascending.filter((bound) => !isNaN(bound)).reduce(tighter, rows.length);
}

function drawGenes() {
  const passes = passing(cutOffs());
  const rows = members ? [...members] : drawn;
  const size = members ? 7 : 5;
  const traces = (x, y) => [
    genePoints(drawn.filter((row) => members || !passes(row)), x, y, { size: 4, color: view.colours[0] }),
    genePoints(members ? rows.filter((row) => !passes(row)) : [], x, y, { size: 5, color: "#555" }),
    genePoints(rows.filter((row) => passes(row) && effect[row] < 0), x, y, { size, color: view.colours[1] }),
    genePoints(rows.filter((row) => passes(row) && effect[row] >= 0), x, y, { size, color: view.colours[2] }),
    genePoints(genes.picked == null ? [] : [genes.picked], x, y, RING),
  ];
  draw("volcano", traces(effect, evidence), axes(view.effectLabel, "−log10 p-value"));
  if (mean) draw("ma", traces(mean, effect), axes(view.meanLabel, view.effectLabel));
}

function drawCounts(row) {
  const name = genes.values(data.names)?.[row] || genes.columns[0].values[row];
  const { counts } = view;
  const place = counts ? counts.rows.indexOf(row) : -1;
  const title = { text: literal(name), font: { size: 14 } };
  if (place < 0) {
    const note = { text: "This page does not hold its counts.", showarrow: false };
    const hidden = { visible: false };
    return draw("counts", [], { title, annotations: [note], xaxis: hidden, yaxis: hidden });
  }
  const samples = range(counts.names.length);
  const [low, step] = [counts.low[place], counts.step[place]];
  const values = samples.map((sample) => {
    const code = counts.codes[place * samples.length + sample];
    return code === 65535 ? NaN : counts.log ? Math.expm1(low + step * code) : low + step * code;
  });
  const floored = values.map((value) => Math.max(value, 0.5));
  const span = Math.max(...floored) / Math.min(...floored);
  const layout = structuredClone(counts.layout);
  const logarithmic = counts.log && span > 8;
  const scale = { type: "log", dtick: span > 1000 ? 1 : "D2", minorloglabels: "complete" };
  Object.assign(layout.yaxis, logarithmic ? scale : { type: "linear" });
  const y = logarithmic ? floored : values;
  const joined = (along) => counts.pairs.flatMap((pair) => [...pair.map((each) => along[each]), null]);
  const text = samples.map((each) => `${literal(counts.names[each])}: ${+values[each].toPrecision(3)}`);
  const traces = [
    { x: joined(counts.x), y: joined(y), mode: "lines", hoverinfo: "skip", line: { color: "#aaa", width: 1 } },
    { x: counts.x, y, text, mode: "markers", hoverinfo: "text", marker: counts.marker },
  ];
  draw("counts", traces, { title, uirevision: name, ...layout });
}

function update() {
  const passes = passing(cutOffs());
  const rows = (members ? [...members] : genes.order).filter(passes);
  byId("padj-value").value = level() < 0.001 ? level().toExponential(0) : level();
  byId("size-value").value = byId("size").value;
  let text = `${whole(rows.length)} ${members ? "of the set's genes" : "genes"} pass these cut-offs.`;
  if (bounds && rows.length) {
    const most = falseAtMost(rows);
    text += ` At most ${whole(most)} of them (${Math.ceil((100 * most) / rows.length)}%) may be false.`;
  }
  byId("bound").firstElementChild.textContent = text;
  const only = byId("only").checked;
  genes.keep = (row) => (!members || members.has(row)) && (!only || passes(row));
  genes.refresh();
  drawGenes();
}

function pickSet(row) {
  const [start, end] = row == null ? [0, 0] : view.members.starts.subarray(row, row + 2);
  members = end > start ? new Set(view.members.rows.subarray(start, end)) : null;
  byId("clear").hidden = !members;
  byId("clear").textContent = members ? `✕ ${sets.columns[0].values[row]}` : "";
  update();
  if (members) genes.pick([...members][0]);
  if (members) byId("genes").scrollIntoView();
}

for (const [part, types] of [
  [view.counts, { rows: Int32Array, low: Float64Array, step: Float64Array, codes: Uint16Array }],
  [view.members, { rows: Int32Array, starts: Int32Array }],
]) {
  for (const name in part ? types : {}) part[name] = unpack(part[name], types[name]);
}
genes.onPick = (row) => (drawGenes(), drawCounts(row));
if (view.members) sets.onPick = pickSet;
byId("clear").onclick = () => pickSet(null);
for (const id of ["padj", "size", "only"]) byId(id).oninput = update;
update();
genes.pick(0);
for (const id of mean ? ["volcano", "ma"] : ["volcano"]) onPick(id, (row) => genes.pick(row));
