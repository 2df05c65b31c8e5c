// @ts-check
// A past run's traces, cues and decisions on one axis of time.

/** @import { Timeline } from "../types.js" */

import { field, h, options, row } from "../dom.js";

const [WIDTH, LEFT, LANE, CUES_Y, ANSWERS_Y, TRACES_Y] = [1280, 76, 46, 16, 44, 58];
const RANGE_UV = 100;
const MOST_LABELS = 40;
const OPENVIBE = /^OVTK_(GDF|StimulationId)_/;

/** @param {Timeline["decisions"][number]} decision */
function signOf({ label, cue, command }) {
  if (!label) return "–";
  if (cue) return label === cue ? "✓" : "✕";
  return command ? "▶" : "▷";
}

/**
 * @param {Timeline} run
 * @param {number} startS
 * @param {number} spanS
 */
function drawing(run, startS, spanS) {
  const channels = Object.entries(run.traces);
  const bottom = TRACES_Y + LANE * channels.length;
  const xOf = (/** @type {number} */ timeS) => LEFT + ((timeS - startS) / spanS) * (WIDTH - LEFT);
  const shows = (/** @type {{ time_s: number }} */ { time_s }) => time_s >= startS && time_s < startS + spanS;
  const [markers, decisions] = [run.markers.filter(shows), run.decisions.filter(shows)];
  const cues = markers.map(({ time_s, text, duration_s }, index) => {
    const [x, next] = [xOf(time_s), xOf(markers[index + 1]?.time_s ?? Number.POSITIVE_INFINITY)];
    return [
      h(
        "rect",
        { class: "cue", x, y: 0, width: Math.max(1.5, xOf(time_s + (duration_s ?? 0)) - x), height: bottom },
        h("title", {}, text),
      ),
      next - x > 24 &&
        h("text", { x: x + 3, y: CUES_Y }, text.replace(OPENVIBE, "").slice(0, Math.min(30, (next - x) / 10))),
    ];
  });
  const answers = decisions.map((decision) =>
    h(
      "text",
      { x: xOf(decision.time_s) - 5, y: ANSWERS_Y, class: signOf(decision) === "✕" && "wrong" },
      signOf(decision),
      decisions.length < MOST_LABELS && decision.label,
    ),
  );
  const first = Math.ceil(startS * run.sfreq);
  const traces = channels.map(([name, values], lane) => {
    const middle = TRACES_Y + (lane + 0.5) * LANE;
    const points = values
      .slice(first, first + spanS * run.sfreq)
      .map(
        (uv, index) =>
          `${xOf((first + index) / run.sfreq).toFixed(1)} ${(middle - LANE * Math.max(-1, Math.min(1, uv / RANGE_UV))).toFixed(1)}`,
      );
    return [
      h("text", { y: middle + 5 }, name),
      points.length > 0 && h("path", { class: "trace", d: `M${points.join("L")}` }),
    ];
  });
  const ticks = [0, 1, 2, 3, 4, 5].map((sixth) => startS + (sixth * spanS) / 6);
  return h(
    "svg",
    {
      class: "plot timeline",
      viewBox: `0 0 ${WIDTH} ${bottom + 24}`,
      role: "img",
      "aria-label": "Traces, cues and decisions",
    },
    cues,
    traces,
    run.breaks_s
      .filter((time_s) => shows({ time_s }))
      .map((timeS) => h("path", { class: "break", d: `M${xOf(timeS)} 0V${bottom}` })),
    answers,
    [h("text", { y: CUES_Y }, "Cues"), h("text", { y: ANSWERS_Y }, "Decisions")],
    ticks.map((timeS) => h("text", { x: xOf(timeS), y: bottom + 18 }, `${Math.round(timeS)} s`)),
  );
}

/** @param {Timeline} run */
export function timeline(run) {
  const place = h("div");
  const spans = [12, 30, 60, 180].map((seconds) => [seconds, `${seconds} s`]);
  const span = h("select", { onchange: draw }, options(spans, 30));
  const start = h("input", { type: "range", min: 0, step: 1, value: 0, oninput: draw });
  function draw() {
    start.max = String(Math.ceil(Math.max(0, run.duration_s - Number(span.value))));
    place.replaceChildren(drawing(run, Number(start.value), Number(span.value)));
  }
  draw();
  const key = `✓ right, ✕ wrong, – no answer, ▶ command, ▷ not a command. ${RANGE_UV} µV between traces; a dashed line is a break.`;
  return [
    place,
    h("small", {}, key),
    row(field(`Move through its ${Math.round(run.duration_s)} s`, start), field("Show", span)),
  ];
}
