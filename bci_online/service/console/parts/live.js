// @ts-check
// What the Run step shows of a running session: figures, evidence and decisions.

/** @typedef {Api.Schemas["LoggedDecision"]} Decision */

import { h, keyed, redraw } from "../dom.js";
import { bold, small, tile } from "../layout.js";
import { hear, isRunning, store } from "../store.js";
import { counted, fixed, inConsoleWords, percent, timeOf } from "../words.js";
import { ENOUGH_TRIALS } from "./results.js";

/** @param {string[]} classes */
export const commandsAmong = (classes) => classes.filter((name) => name.toLowerCase() !== "rest");
const isLive = () => store.online && isRunning();

export function liveTiles() {
  /** @type {number[]} */
  let latencies = [];
  hear("window", (event) => (latencies = [...latencies.slice(-31), event.latency_ms]));
  return h("div", { class: "tiles slim" }, () => {
    const metrics = store.session?.metrics;
    const apart = metrics?.not_counted ? `, and ${metrics.not_counted} cut off and not counted` : "";
    const over = metrics
      ? `accuracy over ${counted(metrics.trials, "cued trial")}${apart}`
      : "accuracy: no cued trial yet";
    const enough = (metrics?.trials ?? 0) >= ENOUGH_TRIALS;
    /** @type {(value: number | null | undefined, span: string) => HTMLElement} */
    const itr = (value, span) =>
      tile(enough ? fixed(value) : "–", `bits/min, ${span}${enough ? "" : `: from ${ENOUGH_TRIALS} trials`}`);
    const latency = isLive() ? latencies.toSorted((a, b) => a - b)[latencies.length >> 1] : null;
    return [
      tile(percent(metrics?.trials ? metrics.accuracy : null), over),
      itr(metrics?.itr_bits_per_min, "cue to decision"),
      itr(metrics?.itr_wall_bits_per_min, "cue to next cue"),
      tile(fixed(latency, 0), "ms from sample to event"),
    ];
  });
}

/** The line is at the threshold in force, which is above the chosen one while electrodes have failed. */
export function evidenceBars() {
  /** @type {import("../../client.js").Window | undefined} */
  let latest;
  const threshold = () => store.session?.threshold ?? 1;
  const answersCuesOnly = () => store.session?.threshold === null;
  /** @param {string} name */
  function bar(name) {
    const amount = () => (isLive() && latest?.evidence[name]) || 0;
    const level = h("div", { class: "fill", style: () => `width: ${100 * amount()}%` });
    const mark = h("div", { class: "mark", style: () => `left: ${100 * threshold()}%` });
    const parts = [name, h("div", { class: "track" }, level, mark), h("span", {}, () => percent(amount()))];
    return h("div", { class: () => (amount() >= threshold() ? "bar over" : "bar") }, parts);
  }
  function explanation() {
    if (!isLive()) return store.session?.reason ?? "";
    if (answersCuesOnly()) return "This model answers cues only.";
    if (latest?.reason) return `No commands now. Reason: ${latest.reason}.`;
    const off = "Free control is off for this model. Practise more, or lower the threshold.";
    return threshold() === 1 ? off : "A command fires when a bar reaches the line.";
  }
  const commands = () => (answersCuesOnly() ? [] : commandsAmong(store.session?.classes ?? []));
  const why = h("div", { class: "line soft" }, () => inConsoleWords(explanation()));
  const bars = h("div", {}, [keyed(commands, (names) => names.map(bar)), why]);
  hear("window", (event) => {
    latest = event;
    redraw(bars);
  });
  return bars;
}

/** @param {Decision} decision */
function signAndDetail({ label, kind, cue, reason, command, counts }) {
  if (!counts && label) return ["–", `cued ${cue}, cut off and not counted`];
  if (label === null) return ["–", reason];
  if (kind === "cued") return [label === cue ? "✓" : "✕", `cued ${cue}`];
  return command ? ["▶", "command"] : ["–", "not a command"];
}

/** @param {Decision} decision */
function logEntry(decision) {
  const [{ unix_s, label, late }, [sign, detail]] = [decision, signAndDetail(decision)];
  const time = small(timeOf(unix_s));
  const answer = bold(` ${sign} ${label ?? (decision.counts ? "no answer" : "not counted")} `);
  return h("li", { class: sign === "✕" && "wrong" }, time, answer, small(detail, late && ", late"));
}

export function decisionLog() {
  /** @param {Decision[]} decisions */
  const entries = (decisions) =>
    decisions.length ? decisions.map(logEntry) : h("li", { class: "empty" }, "No decision yet.");
  return h("ol", { class: "log", tabindex: 0, "aria-label": "Decisions" }, [keyed(() => store.decisions, entries)]);
}
