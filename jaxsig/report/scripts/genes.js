// The volcano and MA plots, the cut-offs, one gene's counts and one set's genes, all linked.
const { genes, sets } = tables;
const view = data.explorer;
const [effect, logP, logPadj, selected, logStrong] = [view.effect, "pvalue", "padj", "selected", "strong_padj"].map(
  (name) => genes.values(name),
);
const evidence = evidenceOf(logP);
const drawn = [...view.drawn];
let members = null; // of the picked set

const level = () => view.levels[byId("padj").value];
const atMost = (logs, most) => (row) => logs[row] <= Math.fround(Math.log10(most));
const LISTS = {
  padj: () => atMost(logPadj, level()),
  selected: () => (row) => selected[row] > 0,
  strong: () => atMost(logStrong, view.alpha),
};

function passing() {
  const [listed, least] = [LISTS[byId("list").value](), +byId("size").value];
  return (row) => listed(row) && !(Math.abs(effect[row]) < least);
}

// The rows of the picked set and of a pasted list, best first; or null for all rows.
function focus() {
  const pasted = genes.found?.isList ? genes.found.matches : null;
  const rows = members ?? pasted;
  return rows && [...rows].filter((row) => !pasted || pasted.has(row)).sort((a, b) => a - b);
}

// The same bound as Result.false_at_most.
function falseAtMost(rows) {
  const ascending = Float32Array.from(rows, (row) => view.bounds[row]).sort();
  const tighter = (best, bound, rank) => Math.min(best, bound + rows.length - 1 - rank);
  return ascending.filter((bound) => !isNaN(bound)).reduce(tighter, rows.length);
}

// The summary's estimate, as in false_genes.py. The weakest genes that are no hits count as
// false, where that gives less than letting their padj speak for all.
function expectedFalse(rows) {
  const ascending = Float32Array.from(rows, (row) => logPadj[row]).sort().filter((each) => !isNaN(each));
  const hits = ascending.filter((each) => each <= Math.fround(Math.log10(view.alpha))).length;
  const upTo = (best, logShare, rank) =>
    rank + 1 < hits ? best : Math.min(best, (rank + 1) * (view.excess * 10 ** logShare - 1) + rows.length);
  return ascending.reduce(upTo, rows.length);
}

function falseInWords(rows) {
  const [most, expected] = [view.bounds ? falseAtMost(rows) : rows.length, expectedFalse(rows)];
  const counted = (count) => `${whole(count)} ${count === 1 ? "is" : "are"}`;
  let estimate = expected < 1 ? "Fewer than one is" : `About ${counted(Math.round(expected))}`;
  if (Math.round(expected) >= most) estimate = most ? `No more than ${counted(most)}` : "None is";
  const bound = `At most ${whole(most)} of them (${Math.ceil((100 * most) / rows.length)}%) may be false.`;
  return `${estimate} expected to be false. ${view.bounds ? bound : ""}`;
}

function describeList(rows) {
  const among = genes.found?.isList ? "the pasted genes" : members && "the set's genes";
  const counted = among ? `${whole(rows.length)} of ${among}` : plural(rows.length, "gene");
  const [one, several] = { padj: ["passes", "pass"] }[byId("list").value] ?? ["is", "are"];
  const sized = +byId("size").value ? " and of this size" : "";
  const what = byId("list").value === "padj" ? "these cut-offs" : byId("list").value + sized;
  const [text, promise] = byId("bound").children;
  text.textContent = `${counted} ${rows.length === 1 ? one : several} ${what}. ${rows.length ? falseInWords(rows) : ""}`;
  promise.hidden = !rows.length;
}

function drawGenes() {
  const [passes, chosen] = [passing(), focus()];
  const hits = (chosen ?? drawn).filter(passes);
  const size = chosen ? 7 : 5;
  const traces = (x, y) => [
    markers(genes, drawn.filter((row) => chosen || !passes(row)), x, y, { size: 4, color: colours.grey }),
    markers(genes, (chosen ?? []).filter((row) => !passes(row)), x, y, { size: 5, color: "#555" }),
    markers(genes, hits.filter((row) => effect[row] < 0), x, y, { size, color: colours.blue }),
    markers(genes, hits.filter((row) => effect[row] >= 0), x, y, { size, color: colours.orange }),
    ringAround(genes, x, y),
  ];
  // The first few in each direction are named, even if one direction has all the best.
  const leading = (sign) => hits.filter((row) => Math.sign(effect[row]) === sign).slice(0, 4);
  const named = [...[...leading(1), ...leading(-1)].sort((a, b) => a - b), ...(chosen ?? hits)];
  draw("volcano", traces(effect, evidence), axes(view.effectLabel, "−log10 p-value"), labelsOf(genes, named, effect, evidence));
  if (view.mean) draw("ma", traces(view.mean, effect), axes(view.meanLabel, view.effectLabel));
}

function drawPicked() {
  if (view.counts) drawCounts(view.counts, genes.picked, genes.name(genes.picked));
}

function update() {
  const passes = passing();
  byId("padj").parentNode.hidden = byId("list").value !== "padj";
  byId("padj-value").value = level() < 0.001 ? level().toExponential(0) : level();
  byId("size-value").value = byId("size").value;
  describeList((focus() ?? genes.order).filter(passes));
  const only = byId("only").checked;
  genes.keep = (row) => (!members || members.has(row)) && (!only || passes(row));
  genes.refresh();
  drawGenes();
}

function pickSet(row) {
  const [start, end] = row == null ? [0, 0] : view.members.starts.subarray(row, row + 2);
  members = end > start ? new Set(view.members.rows.subarray(start, end)) : null;
  byId("clear").hidden = !members;
  byId("clear").textContent = members ? `✕ ${sets.ids[row]}` : "";
  update();
  if (members) genes.pick([...members][0]);
  if (members) byId("genes").scrollIntoView();
}

let wasList = false;
genes.onSearch = () => {
  if (wasList || genes.found?.isList) update(); // other searches leave the plots as they are
  wasList = genes.found?.isList;
  genes.pickFound();
};
genes.onPick = () => (drawGenes(), drawPicked());
if (view.members) Object.assign(sets, { onPick: pickSet, onSearch: () => {} }); // typing must not scroll the page
byId("clear").onclick = () => pickSet(null);
byId("list").oninput = () => {
  byId("only").checked = byId("list").value !== "padj";
  update();
};
for (const id of ["padj", "size", "only"]) byId(id).oninput = update;
for (const id of view.mean ? ["volcano", "ma"] : ["volcano"]) byId(id).onPick = (row) => genes.pick(row);
byId("across")?.addEventListener("input", drawPicked);
onRecolour.push(drawPicked);
update();
genes.pick(0);
