// @ts-check
// Signal quality on a head seen from above. Good is a circle and bad is a square, so colour is never the only sign.

/** @import { Quality } from "../../client.js" */
/** @import { OnLeave } from "../types.js" */
/** @typedef {Quality["channels"][string]} Channel */

import { empty, fill, h } from "../dom.js";
import { api, client, store, watch } from "../store.js";

const SCALE = 100;
const MOST_NAMED = 8;
const HEAD = { class: "head", viewBox: "-140 -145 280 285", role: "img" };
/** @param {number} count of electrodes */
const radiusAmong = (count) => (count > 70 ? 6 : count > 24 ? 9 : 12);
const outline = () => [
  h("circle", { class: "outline", r: 125 }),
  h("path", { class: "outline", d: "M-14-124 0-141 14-124" }),
];

/**
 * @param {string} name
 * @param {Channel} channel
 * @param {number[]} place
 * @param {number} r the radius
 */
function mark(name, { state, amplitude_uv, in_use }, [x, y], r) {
  const square = { class: state, x: -r, y: -r, width: 2 * r, height: 2 * r };
  return h(
    "g",
    { transform: `translate(${x} ${y})` },
    h("title", {}, `${name}: ${state}, ${amplitude_uv} µV`),
    state === "good" ? h("circle", { class: state, r }) : h("rect", square),
    h("text", { "font-size": Math.min(0.85 * r, (2.6 * r) / name.length) }, name),
    !in_use && h("path", { class: "cross", d: `M${-r} ${-r}L${r} ${r}M${r} ${-r}L${-r} ${r}` }),
  );
}

/** @param {[string, Channel][]} channels */
function inWords(channels) {
  const bad = channels
    .filter(([, { state, in_use }]) => state !== "good" || !in_use)
    .map(([name, { state, in_use }]) => `${name} ${state}${in_use ? "" : " (doing without it)"}`);
  if (!bad.length) return `● All ${channels.length} channels are good.`;
  return `■ Check: ${bad.slice(0, MOST_NAMED).join(", ")}${bad.length > MOST_NAMED ? "…" : ""}`;
}

/**
 * @param {[string, Channel][]} channels
 * @param {Record<string, number[]>} electrodes
 */
function drawing(channels, electrodes) {
  const placed = channels.filter(([name]) => Object.hasOwn(electrodes, name));
  const attributes = { ...HEAD, "aria-label": "Signal quality by electrode" };
  if (placed.length * 2 > channels.length) {
    const radius = radiusAmong(channels.length);
    const marks = placed.map(([name, channel]) =>
      mark(name, channel, [SCALE * electrodes[name][0], -SCALE * electrodes[name][1]], radius),
    );
    return h("svg", attributes, outline(), marks);
  }
  const columns = Math.ceil(Math.sqrt(channels.length));
  const inGrid = (/** @type {number} */ index) =>
    [index % columns, Math.floor(index / columns)].map((n) => ((n + 0.5) * 260) / columns - 130);
  return h(
    "svg",
    attributes,
    channels.map(([name, channel], index) => mark(name, channel, inGrid(index), Math.min(24, 115 / columns))),
  );
}

/**
 * Where a source shows: the stronger, the larger and darker.
 * @param {Record<string, number>} pattern from -1 to 1, by channel
 * @param {Record<string, number[]>} electrodes
 */
export function sourceMap(pattern, electrodes) {
  const placed = Object.entries(pattern).filter(([name]) => Object.hasOwn(electrodes, name));
  const radius = radiusAmong(placed.length);
  const marks = placed.map(([name, value]) =>
    h(
      "g",
      { transform: `translate(${SCALE * electrodes[name][0]} ${-SCALE * electrodes[name][1]})` },
      h("circle", {
        class: value < 0 ? "falls" : "rises",
        r: radius * (1 + Math.abs(value)),
        opacity: 0.1 + 0.7 * Math.abs(value),
      }),
      h("text", { "font-size": 0.85 * radius }, name),
    ),
  );
  return h("svg", { ...HEAD, class: "head small", "aria-label": "Where the source shows" }, outline(), marks);
}

/** @param {OnLeave} onLeave */
export function headMap(onLeave) {
  const place = h("div");
  /** @type {Record<string, number[]>} */
  const electrodes = {};
  api("GET", "/electrodes").then(
    (known) => Object.assign(electrodes, known),
    () => {}, // the channels then stand in a grid
  );
  const isLive = () => store.online && ["running", "warming_up"].includes(store.session?.state ?? "");
  fill(place, empty("Waiting for a signal."));
  onLeave(watch(() => isLive() || fill(place, empty("Waiting for a signal."))));
  onLeave(
    client.on("quality", (event) => {
      const channels = Object.entries(event.channels);
      fill(place, drawing(channels, electrodes), h("p", {}, inWords(channels)));
    }),
  );
  return place;
}
