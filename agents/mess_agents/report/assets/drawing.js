"use strict";
// Elements, scales and numbers. Strings only ever become text nodes, never markup.

const DATA = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const canvas = (width, height, label, ...children) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, children);
const tip = (text) => svg("title", {}, text);
const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
const write = (kind, x, y, ...text) => svg("text", { class: kind, x, y }, text);
const polyline = (kind, points, ...children) => svg("polyline", { class: kind, points: points.join(" ") }, children);

/** A long name loses its middle, because names that begin alike often differ at the end. */
function shorten(name, width) {
  const [letters, tail] = [[...name], Math.floor(width / 3)];
  return letters.length > width ? [...letters.slice(0, width - tail - 1), "…", ...letters.slice(-tail)].join("") : name;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

const currency = (options) => new Intl.NumberFormat("en-US", { style: "currency", currency: "USD", ...options }).format;
const dollars = currency({ minimumFractionDigits: 0, maximumFractionDigits: 0 });
const briefDollars = currency({ notation: "compact", maximumSignificantDigits: 5 });

/** A linear map from the range of `values` to pixels, with at most about `count` round `ticks`. */
function scale(values, from, to, count = 5) {
  const [least, most] = extent(values);
  const span = Math.max(most - least, count);
  const rough = span / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const [first, last] = [Math.ceil(least / step), Math.floor((least + span) / step)];
  const place = (value) => from + ((value - least) / span) * (to - from);
  place.ticks = Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
  return place;
}
