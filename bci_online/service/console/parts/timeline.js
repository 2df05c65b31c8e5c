// @ts-check
// A past run's traces, cues and decisions on one axis of time.

import { field, options } from "../controls.js";
import { h, keyed } from "../dom.js";
import { row, small } from "../layout.js";

const [WIDTH, LEFT, LANE, CUES_Y, ANSWERS_Y, COMMANDS_Y, TRACES_Y] = [1280, 100, 46, 16, 40, 64, 74];
const RANGE_UV = 100;
const LETTER = 11; // wider than any but the rarest
const OPENVIBE = /^OVTK_(GDF|StimulationId)_/;

/** @param {Api.Timeline["decisions"][number]} decision */
function signOf({ label, cue, command, counts }) {
  if (!counts) return "∅";
  if (!label) return "–";
  if (cue) return label === cue ? "✓" : "✕";
  return command ? "▶" : "▷";
}

/**
 * One line of labels, each cut short where the next begins. One without room for a letter is left out.
 * @param {string} title
 * @param {{ x: number, text: string, isWrong?: boolean }[]} labels in order
 * @param {number} y
 */
function line(title, labels, y) {
  const texts = labels.map(({ x, text, isWrong }, index) => {
    const nLetters = Math.floor(((labels[index + 1]?.x ?? WIDTH) - x - 4) / LETTER);
    const shown = [...text].slice(0, Math.max(0, Math.min(30, nLetters))).join("");
    return shown && h("text", { x, y, class: isWrong && "wrong" }, shown);
  });
  return [h("text", { y }, title), texts];
}

/**
 * @param {Api.Timeline} run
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
  /** @param {Api.Timeline["decisions"][number]} decision */
  const labelOf = (decision) => ({
    x: xOf(decision.time_s) - 5,
    text: `${signOf(decision)} ${(decision.counts && decision.label) || ""}`,
    isWrong: signOf(decision) === "✕",
  });
  const first = Math.ceil(startS * run.sfreq);
  const traces = channels.map(([name, values], lane) => {
    const middle = TRACES_Y + (lane + 0.5) * LANE;
    const yOf = (/** @type {number} */ uv) => middle - LANE * Math.max(-1, Math.min(1, uv / RANGE_UV));
    const points = values
      .slice(first, first + spanS * run.sfreq)
      .map((uv, index) => `${xOf((first + index) / run.sfreq).toFixed(1)} ${yOf(uv).toFixed(1)}`);
    return [
      h("text", { y: middle + 5 }, name),
      points.length > 0 && h("path", { class: "trace", d: `M${points.join("L")}` }),
    ];
  });
  const ticks = [0, 1, 2, 3, 4, 5].map((sixth) => startS + (sixth * spanS) / 6);
  const breaks = run.breaks_s.filter((time_s) => shows({ time_s }));
  const names = markers.map(({ time_s, text }) => ({ x: xOf(time_s) + 3, text: text.replace(OPENVIBE, "") }));
  const looks = { class: "plot timeline", viewBox: `0 0 ${WIDTH} ${bottom + 24}`, role: "img" };
  return h("svg", { ...looks, "aria-label": "Traces, cues and decisions" }, [
    cues,
    traces,
    breaks.map((timeS) => h("path", { class: "break", d: `M${xOf(timeS)} 0V${bottom}` })),
    line("Cues", names, CUES_Y),
    line("Answers", decisions.filter(({ cue }) => cue).map(labelOf), ANSWERS_Y),
    line("Free control", decisions.filter(({ cue }) => !cue).map(labelOf), COMMANDS_Y),
    ticks.map((timeS) => h("text", { x: xOf(timeS), y: bottom + 18 }, `${Math.round(timeS)} s`)),
  ]);
}

/** @param {Api.Timeline} run */
export function timeline(run) {
  const spans = [12, 30, 60, 180].map((seconds) => [seconds, `${seconds} s`]);
  const span = h("select", {}, options(spans, 30));
  const lastStartS = () => Math.ceil(Math.max(0, run.duration_s - Number(span.value)));
  const start = h("input", { type: "range", min: 0, max: lastStartS, step: 1, value: 0 });
  const shown = () => [Math.min(Number(start.value), lastStartS()), Number(span.value)];
  const key = `✓ right, ✕ wrong, – no answer, ∅ cut off and not counted, ▶ command, ▷ not a command. ${RANGE_UV} µV between traces; a dashed line is a break.`;
  const moving = row(field(`Move through its ${Math.round(run.duration_s)} s`, start), field("Show", span));
  return h("div", {}, [keyed(shown, ([startS, spanS]) => drawing(run, startS, spanS)), small(key), moving]);
}
