// @ts-check
// Scrolling traces of the last few seconds.

import { field, options } from "../controls.js";
import { h, screenSignal } from "../dom.js";
import { row } from "../layout.js";
import { clientFor } from "../store.js";

const SECONDS = 5;
const MOST_CHANNELS = 32;
const GUTTER = 64;

export function traces() {
  const canvas = h("canvas", { class: "traces", role: "img", "aria-label": "Live EEG traces" });
  const ranges = [25, 50, 100, 200, 1000].map((uv) => [uv, `${uv} µV`]);
  const range = h("select", {}, options(ranges, 100));
  /** @type {number[][]} */
  let rows = [];
  /** @type {string[]} */
  let names = [];
  let sfreq = 1;
  let pending = false;

  function draw() {
    pending = false;
    const [width, height, rangeUv] = [canvas.clientWidth, canvas.clientHeight, Number(range.value)];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    if (!pen) return;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const shown = names.slice(0, MOST_CHANNELS);
    const lane = (height - 22) / shown.length;
    const step = (width - GUTTER) / (SECONDS * sfreq);
    pen.font = "15px system-ui, sans-serif";
    pen.textBaseline = "middle";
    pen.fillStyle = "#4d5d6c";
    pen.strokeStyle = "#0b5f94";
    shown.forEach((name, channel) => {
      const middle = (channel + 0.5) * lane;
      pen.fillText(name, 0, middle, GUTTER - 6);
      pen.beginPath();
      rows.forEach((values, index) => {
        const swing = Math.max(-1, Math.min(1, values[channel] / rangeUv));
        pen.lineTo(width - (rows.length - index) * step, middle - swing * lane);
      });
      pen.stroke();
    });
    const cut = names.length > shown.length ? `, first ${shown.length} of ${names.length} channels` : "";
    pen.fillText(`${SECONDS} s, 1–40 Hz, ${rangeUv} µV between lines${cut}`, GUTTER, height - 9);
  }

  const client = clientFor(["signal"]); // its own, since the service prepares traces only while someone wants them
  screenSignal().addEventListener("abort", () => client.close());
  client.on("signal", (event) => {
    if (event.channels.join() !== names.join()) rows = [];
    ({ channels: names, sfreq } = event);
    rows = rows.concat(event.samples).slice(-Math.round(SECONDS * sfreq));
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  });
  return [canvas, row(field("Scale", range))];
}
