// One gene's counts, laid out as the design is: groups or a scatter, in the chosen colours.
const FEWEST_FOR_BOXES = 20; // samples in the largest group
const MOST_SIDE_BY_SIDE = colours.groups.length; // colours within a group
const ZERO_AT = 0.5; // on a log scale

const average = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

function quantile(ascending, share) {
  const place = share * (ascending.length - 1);
  const below = ascending[Math.floor(place)];
  return below + (place % 1) * (ascending[Math.ceil(place)] - below);
}

// The samples at their values of a numeric column.
function alongNumbers({ name, values }) {
  const known = values.filter((value) => value != null);
  const wide = Math.min(...known) > 0 && Math.max(...known) > 100 * Math.min(...known);
  return { x: values, cells: [], xaxis: { title: { text: literal(name) }, type: wide ? "log" : "linear", zeroline: false } };
}

// The levels' numbers, if nothing else tells them apart, as with d1, d7 and d14.
function numbersIn(levels) {
  const parts = levels.map((level) => level.match(/^([^\d-]*)(-?\d+\.?\d*)(\D*)$/));
  const alike = parts.every((each) => each && each[1] === parts[0][1] && each[3] === parts[0][3]);
  return alike ? parts.map((each) => +each[2]) : null;
}

// The samples in cells: one for each level, or side by side for each of a few colours in it.
function inCells({ sheet, pairs }, across, coloured) {
  const everyone = range(sheet.names.length);
  const codes = across?.values ?? everyone.map(() => 0);
  const numbers = across && numbersIn(across.levels);
  const levels = distinct(codes).sort((a, b) => (numbers ? numbers[a] - numbers[b] || 0 : 0));
  const groups = colourGroups(sheet, coloured);
  const mixed = (level) => groups.filter(({ members }) => members.some((each) => codes[each] === level)).length > 1;
  const apart = groups.length <= MOST_SIDE_BY_SIDE && levels.some(mixed);
  const series = apart ? groups : [{ members: everyone, marker: { color: colours.ink } }];
  const width = 0.7 / series.length;
  const x = [];
  const cells = series.map(({ members, marker }, number) =>
    levels.map((level, place) => {
      const centre = place + (number - (series.length - 1) / 2) * width;
      const own = members.filter((sample) => codes[sample] === level);
      // Multiples of the golden ratio spread evenly. A pair's samples get the same shift.
      own.forEach((sample, turn) => (x[sample] = centre + 0.7 * width * ((((pairs?.[sample] ?? turn) * 0.618 + 0.5) % 1) - 0.5)));
      return { centre, width, members: own, colour: marker.color };
    }),
  );
  const ticktext = levels.map((level) => (across ? literal(cut(levelName(across, level), 24)) : ""));
  const ticks = { tickvals: range(levels.length), ticktext, range: [-0.6, levels.length - 0.4], type: "linear" };
  const isCourse = numbers && (apart || across.levels.every(isFinite));
  return { x, cells, isCourse, xaxis: { title: { text: literal(across?.name ?? "") }, ...ticks, zeroline: false, showgrid: false } };
}

// For one colour's cells, which have their `values` in ascending order.
function boxes(cells) {
  const at = (share) => cells.map(({ values }) => quantile(values, share));
  const summary = { lowerfence: at(0.05), q1: at(0.25), median: at(0.5), q3: at(0.75), upperfence: at(0.95) };
  const look = { width: cells[0].width * 0.8, line: { color: colours.ink, width: 1.3 }, fillcolor: "rgba(255,255,255,0.25)" };
  return { type: "box", x: cells.map(({ centre }) => centre), ...summary, ...look, zorder: 1 };
}

function meansLine(cells) {
  const [x, y] = [cells.map(({ centre }) => centre), cells.map(({ values }) => average(values))];
  return { x, y, mode: "lines", line: { color: cells[0].colour, width: 1.5 } };
}

function pairLines(pairs, x, y) {
  const inOrder = range(pairs.length).sort((a, b) => pairs[a] - pairs[b] || x[a] - x[b]);
  const joined = (along) => inOrder.flatMap((each, turn) => (pairs[each] === pairs[inOrder[turn + 1]] ? [along[each]] : [along[each], null]));
  return { x: joined(x), y: joined(y), mode: "lines", line: { color: "#aaa", width: pairs.length < 50 ? 1 : 0.4 } };
}

// What is drawn besides the points, and the words for it.
function guides(counts, across, { x, cells, isCourse }, y) {
  const withValues = (cell) => ({ ...cell, values: pluck(y, cell.members).filter(isFinite).sort((a, b) => a - b) });
  const series = cells.map((own) => own.map(withValues).filter(({ values }) => values.length)).filter((own) => own.length);
  const found = [];
  if (series.flat().some(({ values }) => values.length >= FEWEST_FOR_BOXES)) {
    found.push([series.map(boxes), "Boxes hold the middle half, and whiskers 90%."]);
  }
  if (counts.pairs && across?.name === counts.pairedAcross) {
    found.push([[pairLines(counts.pairs, x, y)], `Lines join the samples of one ${counts.pairedBy}.`]);
  } else if (isCourse) {
    found.push([series.map(meansLine), "Lines join the means."]);
  }
  const traces = found.flatMap(([own]) => own).map((trace) => ({ ...trace, hoverinfo: "skip", showlegend: false }));
  return { traces, notes: found.map(([, words]) => words) };
}

function drawCounts(counts, row, name) {
  const place = counts.rows.indexOf(row);
  byId("counts-note").textContent = "";
  if (place < 0) return drawNote("counts", name, "This page does not hold its counts.");
  const values = coarseRow(counts.values, place).map((value) => (counts.log ? Math.expm1(value) : value));
  const floored = values.map((value) => Math.max(value, ZERO_AT));
  const span = Math.max(...floored.filter(isFinite)) / Math.min(...floored.filter(isFinite));
  const logarithmic = counts.log && span > 8;
  const y = logarithmic ? floored : values;
  const scale = logarithmic ? { type: "log", dtick: span > 300 ? 1 : "D2", minorloglabels: "complete" } : { type: "linear" };

  const { sheet } = counts;
  const [across, coloured] = [sheet.columns[byId("across")?.selectedIndex ?? 0], colourColumn(sheet)];
  const placed = across && !across.levels ? alongNumbers(across) : inCells(counts, across, coloured);
  const { traces, notes } = guides(counts, across, placed, y);
  const points = sampleTraces(sheet, coloured, placed.x, y, (sample) => `: ${+values[sample].toPrecision(3)}`);
  if (logarithmic && values.some((value) => value < ZERO_AT)) notes.push(`Zeros stand at ${ZERO_AT}.`);
  byId("counts-note").textContent = notes.join(" ");
  const yaxis = { title: { text: counts.log ? "Normalised count" : "Value" }, ...scale };
  const legend = coloured === across && across?.levels ? {} : LEGEND_BELOW;
  draw("counts", [...traces, ...points], { ...titled(name), ...legend, uirevision: `${row} ${across?.name}`, xaxis: placed.xaxis, yaxis });
}
