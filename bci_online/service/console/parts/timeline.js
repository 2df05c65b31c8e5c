// @ts-check
// A past run's traces, cues and decisions on one axis of time.

/** @import { Timeline } from "../types.js" */

import { field, h, options, row } from "../dom.js";

const [WIDTH, LEFT, LANE, CUES_Y, ANSWERS_Y, COMMANDS_Y, TRACES_Y] = [1280, 100, 46, 16, 40, 64, 74];
const RANGE_UV = 100;
const LETTER = 11; // wider than any but the rarest
const OPENVIBE = /^OVTK_(GDF|StimulationId)_/;

/** @param {Timeline["decisions"][number]} decision */
function signOf({ label, cue, command, counts }) {
  if (!counts) return "∅";
  if (!label) return "–";
  if (cue) return label === cue ? "✓" : "✕";
  return command ? "▶" : "▷";
}

/**
 * One line of labels, each cut short where the next begins. One without room for a letter is left out.
 * @param {{ x: number, text: string, isWrong?: boolean }[]} labels in order
 * @param {number} y
 */
function line(labels, y) {
  return labels.map(({ x, text, isWrong }, index) => {
    const nLetters = Math.floor(((labels[index + 1]?.x ?? WIDTH) - x - 4) / LETTER);
    const shown = [...text].slice(0, Math.max(0, Math.min(30, nLetters))).join("");
    return shown && h("text", { x, y, class: isWrong && "wrong" }, shown);
  });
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
  const cues = markers.map(({ time_s, text, duration_s }) => {
    const [x, end] = [xOf(time_s), Math.min(WIDTH, xOf(time_s + (duration_s ?? 0)))];
    return h("rect", { class: "cue", x, y: 0, width: Math.max(1.5, end - x), height: bottom }, h("title", {}, text));
  });
  /** @param {Timeline["decisions"][number]} decision */
  const labelOf = (decision) => ({
    x: xOf(decision.time_s) - 5,
    text: `${signOf(decision)} ${(decision.counts && decision.label) || ""}`,
    isWrong: signOf(decision) === "✕",
  });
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
    line(
      markers.map(({ time_s, text }) => ({ x: xOf(time_s) + 3, text: text.replace(OPENVIBE, "") })),
      CUES_Y,
    ),
    line(decisions.filter(({ cue }) => cue).map(labelOf), ANSWERS_Y),
    line(decisions.filter(({ cue }) => !cue).map(labelOf), COMMANDS_Y),
    [
      h("text", { y: CUES_Y }, "Cues"),
      h("text", { y: ANSWERS_Y }, "Answers"),
      h("text", { y: COMMANDS_Y }, "Free control"),
    ],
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
  const key = `✓ right, ✕ wrong, – no answer, ∅ cut off and not counted, ▶ command, ▷ not a command. ${RANGE_UV} µV between traces; a dashed line is a break.`;
  return [
    place,
    h("small", {}, key),
    row(field(`Move through its ${Math.round(run.duration_s)} s`, start), field("Show", span)),
  ];
}
