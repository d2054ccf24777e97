// A screen: one perturbation's volcano plot and hits, and one gene under every perturbation.
const { perturbations, hits, genes, effects } = tables;
const view = data.screen;
const [HIT, SPECIFIC] = [1, 2]; // bits of a pair's kind
const KINDS = [
  { name: "No hit", has: (kind) => !kind, marker: { size: 5, color: colours.grey } },
  { name: "Hit", has: (kind) => kind === HIT, marker: { size: 5, color: colours.blue } },
  { name: "Specific hit", has: (kind) => kind & SPECIFIC, marker: { size: 6, color: colours.orange, symbol: "diamond" } },
].slice(0, view.isScan ? 2 : 3); // a scan has no specific tests

function markersByKind(table, kinds, x, y) {
  const all = range(kinds.length);
  return KINDS.map(({ name, has, marker }) => ({ ...markers(table, all.filter((row) => has(kinds[row])), x, y, marker), name }));
}

// The part of an array of all listed hits that is the picked perturbation's.
const ofPicked = (values) => values.subarray(...view.hits.starts.subarray(perturbations.picked, perturbations.picked + 2));

function drawVolcano() {
  const row = perturbations.picked;
  const [kinds, x, y] = [ofPicked(view.hits.kinds), hits.values(view.effect), evidenceOf(hits.values("pvalue"))];
  const cloud = { x: coarseRow(view.cloud.x, row), y: coarseRow(view.cloud.y, row) };
  if (!kinds.length && !cloud.x.some(isFinite)) return drawNote("volcano", perturbations.ids[row], "It was not tested.");
  const others = { ...cloud, mode: "markers", hoverinfo: "skip", name: "Other genes", marker: { size: 4, color: colours.grey } };
  const byEvidence = range(kinds.length).sort((a, b) => y[b] - y[a]);
  const specific = range(kinds.length).filter((hit) => kinds[hit] & SPECIFIC);
  const labels = labelsOf(hits, [...specific.slice(0, 4), ...byEvidence], x, y);
  const layout = { ...axes(view.effectLabel, "−log10 p-value"), ...titled(perturbations.ids[row]), ...LEGEND_BELOW };
  draw("volcano", [others, ...markersByKind(hits, kinds, x, y).slice(1), ringAround(hits, x, y)], layout, labels);
}

function showPerturbation(row) {
  const places = ofPicked(view.hits.genes);
  const names = genes.columns.filter(({ name }, place) => !place || name === data.names);
  hits.load([
    ...names.map((column) => ({ ...column, values: pluck(column.values, places) })),
    ...view.hits.columns.map((column) => ({ ...column, values: ofPicked(column.values) })),
  ]);
  const [all, specific] = [perturbations.values("hits")[row], view.isScan ? 0 : perturbations.values("specific_hits")[row]];
  const rest = places.length < view.hits.totals[row] ? " The page lists only the first; pairs.tsv has the rest, which are grey here." : "";
  const counted = plural(all, "hit") + (view.isScan ? "" : ` against the controls and ${plural(specific, "specific hit")}`);
  const together = all && specific ? `, in ${plural(view.hits.totals[row], "gene")}` : "";
  byId("picked").textContent = `${perturbations.ids[row]}: ${counted}${together}.${rest}`;
  drawVolcano();
}

// A gene's effect and kind under each perturbation: from the matrix if it is there, and from the hits.
function effectsOf(gene) {
  const count = perturbations.ids.length;
  const held = gene < view.matrix.effects.low.length;
  const unit = 10 ** Math.ceil(Math.log10(view.matrix.effects.step[gene])); // of the last digit that is known
  const rounded = (value) => Math.round(value / unit) * unit;
  const values = held ? coarseRow(view.matrix.effects, gene).map(rounded) : Array(count).fill(NaN);
  const kinds = held ? view.matrix.kinds.slice(gene * count, (gene + 1) * count) : new Uint8Array(count);
  const { starts, genes: places, columns } = view.hits;
  for (let row = 0; row < count; row++) {
    const hit = places.subarray(starts[row], starts[row + 1]).indexOf(gene);
    if (hit >= 0) [values[row], kinds[row]] = [columns[0].values[starts[row] + hit], view.hits.kinds[starts[row] + hit]];
  }
  const rows = range(count).filter((row) => isFinite(values[row])).sort((a, b) => values[a] - values[b]);
  return { held, rows, values: pluck(values, rows), kinds: pluck(kinds, rows) };
}

function showGene(gene) {
  const { held, rows, values, kinds } = effectsOf(gene);
  effects.load([
    { name: "perturbation", kind: "text", values: pluck(perturbations.ids, rows) },
    { name: view.effect, kind: "number", values },
    { name: "hit", kind: "flag", values: kinds.map((kind) => kind & HIT) },
    ...(view.isScan ? [] : [{ name: "specific_hit", kind: "flag", values: kinds.map((kind) => kind & SPECIFIC) }]),
  ]);
  effects.onPick = (row) => perturbations.pick(rows[row]);
  const tested = gene < view.tested;
  if (!rows.length) return drawNote("across", genes.name(gene), tested ? "This page does not hold its effects." : "It was not tested.");
  const ranks = rows.map((_, place) => place + 1);
  const score = (row) => (kinds[row] & SPECIFIC ? 1e9 : 0) + Math.abs(values[row]);
  const named = range(rows.length).filter((row) => kinds[row]).sort((a, b) => score(b) - score(a));
  const across = held ? `${view.isScan ? "Variables" : "Perturbations"}, in order of effect` : "Only those that list it as a hit";
  const layout = { ...axes(across, view.effectLabel), ...titled(genes.name(gene)), ...LEGEND_BELOW };
  Object.assign(layout.xaxis, { showticklabels: false, showgrid: false, zeroline: false });
  layout.yaxis.rangemode = "tozero";
  draw("across", markersByKind(effects, kinds, ranks, values), layout, labelsOf(effects, named, ranks, values));
}

perturbations.onPick = showPerturbation;
genes.onPick = showGene;
if (tables.sets) {
  tables.sets.onSearch = () => {}; // typing must not scroll the page
  tables.sets.onPick = (row) => {
    const place = perturbations.ids.indexOf(tables.sets.ids[row]);
    if (place >= 0) (perturbations.pick(place), byId("picked").scrollIntoView({ block: "center" }));
  };
}
hits.onPick = (row) => (drawVolcano(), genes.pick(ofPicked(view.hits.genes)[row]));
byId("volcano").onPick = (row) => hits.pick(row);
byId("across").onPick = (row) => effects.pick(row);
perturbations.pick(0);
genes.pick(0);
