// @ts-check
// Signal quality on a head seen from above. Good is a circle and bad is a square, so colour is never the only sign.

/** @import { Quality } from "../../client.js" */
/** @typedef {Quality["channels"][string]} Channel */

import { h, keyed } from "../dom.js";
import { empty, p } from "../layout.js";
import { client, fetched, get, hasSignal } from "../store.js";

const SCALE = 100;
const MOST_NAMED = 8;
const HEAD = { class: "head", viewBox: "-140 -145 280 285", role: "img" };
/** @param {number} count of electrodes */
const radiusAmong = (count) => (count > 70 ? 6 : count > 24 ? 9 : 12);
const outline = () => [
  h("circle", { class: "outline", r: 125 }),
  h("path", { class: "outline", d: "M-14-124 0-141 14-124" }),
];

const knownElectrodes = fetched(() => get("/electrodes"));
/** @type {[string, Channel][]} */
let latest = [];
client.on("quality", (event) => (latest = Object.entries(event.channels)));

/** Each channel's latest quality, for as long as there is a signal. */
export function channelQuality() {
  if (!hasSignal()) latest = [];
  return latest;
}

/** @type {(name: string, channel: Channel, place: number[], radius: number) => Element} */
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

/** @param {[string, Channel][]} channels they stand in a grid unless most have a known place */
function drawing(channels) {
  const electrodes = knownElectrodes() ?? {};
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
  const radius = Math.min(24, 115 / columns);
  return h("svg", attributes, ...channels.map(([name, channel], index) => mark(name, channel, inGrid(index), radius)));
}

/** @param {Record<string, number>} pattern where a source shows, from -1 to 1: the stronger, the larger and darker */
export function sourceMap(pattern) {
  const marks = keyed(knownElectrodes, (electrodes = {}) => {
    const placed = Object.entries(pattern).filter(([name]) => Object.hasOwn(electrodes, name));
    const radius = radiusAmong(placed.length);
    return placed.map(([name, value]) => {
      const [[x, y], strength] = [electrodes[name], Math.abs(value)];
      const looks = { class: value < 0 ? "falls" : "rises", r: radius * (1 + strength), opacity: 0.1 + 0.7 * strength };
      const label = h("text", { "font-size": 0.85 * radius }, name);
      return h("g", { transform: `translate(${SCALE * x} ${-SCALE * y})` }, h("circle", looks), label);
    });
  });
  return h("svg", { ...HEAD, class: "head small", "aria-label": "Where the source shows" }, outline(), marks);
}

export function headMap() {
  const state = () => ({ channels: channelQuality(), hasPlaces: Boolean(knownElectrodes()) });
  return keyed(state, ({ channels }) =>
    channels.length ? [drawing(channels), p(inWords(channels))] : empty("Waiting for a signal."),
  );
}
