// The page's data, as packing.py wrote them, and the words for numbers.
"use strict";
const byId = (id) => document.getElementById(id);
const range = (count) => [...Array(count).keys()];
const pluck = (values, places) => Array.from(places, (place) => values[place]);
const whole = (number) => number.toLocaleString("en");
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const cut = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);

function unpack({ packed, bytes }) {
  const types = { u1: Uint8Array, u2: Uint16Array, i4: Int32Array, f4: Float32Array, f8: Float64Array };
  const text = atob(bytes);
  const content = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) content[place] = text.charCodeAt(place);
  return new types[packed](content.buffer);
}

// One row of a matrix from packing.coarse.
function coarseRow({ low, step, codes, missing, width }, row) {
  const own = codes.subarray(row * width, (row + 1) * width);
  return Array.from(own, (code) => (code === missing ? NaN : low[row] + step[row] * code));
}

function saveFile(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Users' names are never keys of an object here, where __proto__ would be lost.
const data = JSON.parse(byId("data").textContent, (_, value) => (value?.packed ? unpack(value) : value));
const { colours } = data;
