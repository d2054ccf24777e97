// Names beside a chart's leading points, placed so that none covers another.

// Plotly reads tags in labels, so users' text goes through this. Elsewhere it is set as textContent.
const literal = (text) => text.replace(/\p{Cc}/gu, " ").replace(/[&<>"]/g, (c) => `&#${c.charCodeAt(0)};`);

const LABEL = { size: 11, height: 15, most: 12, letters: 18 };
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${LABEL.size}px ${data.look.font.family}`;

const overlap = (a, b) => Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

// Space above the highest point, for the labels of a crowded top.
function headroom(labels) {
  const highest = Math.max(...labels.map(([, y]) => y));
  return { autorangeoptions: { include: highest + 0.2 * Math.abs(highest) } };
}

// The boxes where a point's label could stand, nearest first, in pixels from the top left.
function placesAround(point, width, area) {
  const sides = point.x < area.width / 2 ? [-1, 1] : [1, -1]; // outwards, where a volcano is empty
  const box = (side, rise) => ({
    x: point.x + side * (width / 2 + 6 + Math.abs(rise) * 3),
    y: point.y - rise * LABEL.height,
    width,
    height: LABEL.height,
  });
  const inside = ({ x, y }) => x > width / 2 && x < area.width - width / 2 && y > 0 && y < area.height - 8;
  return [0, 1, 2, -1, 3].flatMap((rise) => sides.map((side) => box(side, rise))).filter(inside);
}

// Plotly's annotations for as many of the chart's labels, each [x, y, name], as find room.
function placeLabels(chart) {
  const { width, height } = chart.querySelector(".nsewdrag").getBoundingClientRect();
  const share = (value, { range: [low, high] }) => (value - low) / (high - low);
  const points = chart.labels
    .map(([x, y, name]) => ({ across: share(x, chart.layout.xaxis), up: share(y, chart.layout.yaxis), name }))
    .filter(({ across, up }) => across >= 0 && across <= 1 && up >= 0 && up <= 1)
    .map((each) => ({ ...each, x: each.across * width, y: (1 - each.up) * height, width: 5, height: 5 }));
  const taken = points.slice(0, LABEL.most);
  const annotations = [];
  for (const point of points) {
    const text = cut(point.name, LABEL.letters);
    const places = placesAround(point, ruler.measureText(text).width + 4, { width, height });
    const free = places.find((place) => !taken.some((other) => overlap(place, other)));
    if (!free || annotations.length === LABEL.most) continue;
    taken.push(free, point);
    // In the paper's coordinates, as the axes would grow to hold a label in their own.
    const anchor = { xref: "paper", yref: "paper", x: point.across, y: point.up };
    const side = Math.sign(free.x - point.x); // the line ends at the label's near edge
    const arrow = { ax: free.x - point.x - (side * free.width) / 2, ay: free.y - point.y, arrowhead: 0, arrowwidth: 0.6, arrowcolor: "#666" };
    const look = { font: { size: LABEL.size }, borderpad: 0, bgcolor: "rgba(255,255,255,0.85)" };
    const aligned = { xanchor: side > 0 ? "left" : "right", yanchor: "middle" };
    annotations.push({ text: literal(text), ...aligned, ...anchor, ...arrow, ...look });
  }
  return annotations;
}

// After each drawing, which includes zooming and resizing.
function keepLabelled(chart) {
  const annotations = placeLabels(chart);
  const state = JSON.stringify(annotations);
  if (state === chart.placed) return;
  chart.placed = state;
  Plotly.relayout(chart, { annotations });
}
