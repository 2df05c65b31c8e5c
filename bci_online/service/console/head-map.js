// Signal quality on a head seen from above. Good is a circle and bad is a square, so colour is never the only sign.

import { fill, h } from "./dom.js";

const SCALE = 100;

export function headMap(place, channels, electrodes) {
  const entries = Object.entries(channels);
  const placed = entries.filter(([name]) => Object.hasOwn(electrodes, name));
  const onHead = placed.length * 2 > entries.length;
  const columns = Math.ceil(Math.sqrt(entries.length));
  const radius = onHead ? (entries.length > 70 ? 6 : entries.length > 24 ? 9 : 12) : Math.min(24, 115 / columns);
  const inGrid = (index) => [index % columns, Math.floor(index / columns)].map((n) => ((n + 0.5) * 260) / columns - 130);
  const marks = (onHead ? placed : entries).map(([name, { state, amplitude_uv, in_use }], index) => {
    const [x, y] = onHead ? [SCALE * electrodes[name][0], -SCALE * electrodes[name][1]] : inGrid(index);
    const shape =
      state === "good"
        ? h("circle", { class: state, r: radius })
        : h("rect", { class: state, x: -radius, y: -radius, width: 2 * radius, height: 2 * radius });
    const label = h("text", { "font-size": Math.min(0.85 * radius, (2.6 * radius) / name.length) }, name);
    return h("g", { transform: `translate(${x} ${y})` }, h("title", {}, `${name}: ${state}, ${amplitude_uv} µV`), shape, label, in_use === false && h("path", { class: "cross", d: `M${-radius} ${-radius}L${radius} ${radius}M${radius} ${-radius}L${-radius} ${radius}` }));
  });
  const outline = onHead && [h("circle", { class: "outline", r: 125 }), h("path", { class: "outline", d: "M-14-124 0-141 14-124" })];
  const bad = entries.filter(([, { state }]) => state !== "good").map(([name, { state, in_use }]) => `${name} ${state}${in_use === false ? " (doing without it)" : ""}`);
  fill(
    place,
    h("svg", { class: "head", viewBox: "-140 -145 280 285", role: "img", "aria-label": "Signal quality by electrode" }, outline, marks),
    h("p", {}, bad.length ? `■ Check: ${bad.slice(0, 8).join(", ")}${bad.length > 8 ? "…" : ""}` : `● All ${entries.length} channels are good.`),
  );
}
