// @ts-check
// What the Run step shows of a running session: figures, evidence, decisions, and how to connect an app.

/** @import { OnLeave } from "../types.js" */

import { fill, fixed, h, percent, redraw, tile } from "../dom.js";
import { client, store, watch } from "../store.js";
import { counted, inConsoleWords } from "../words.js";
import { isCutOff } from "./feedback.js";
import { ENOUGH_TRIALS } from "./results.js";

/** @param {string[]} classes */
export const commandsAmong = (classes) => classes.filter((name) => name.toLowerCase() !== "rest");
const isLive = () => store.online && store.session?.state === "running";

/** @param {OnLeave} onLeave */
export function liveTiles(onLeave) {
  const tiles = h("div", { class: "tiles slim" });
  /** @type {number[]} */
  let latencies = [];
  function show() {
    const metrics = store.session?.metrics;
    const apart = metrics?.not_counted ? `, and ${metrics.not_counted} cut off and not counted` : "";
    const enough = (metrics?.trials ?? 0) >= ENOUGH_TRIALS;
    /** @type {(value: number | null | undefined, span: string) => HTMLElement} */
    const itr = (value, span) =>
      tile(enough ? fixed(value) : "–", `bits/min, ${span}${enough ? "" : `: from ${ENOUGH_TRIALS} trials`}`);
    fill(
      tiles,
      tile(
        percent(metrics?.trials ? metrics.accuracy : null),
        metrics ? `accuracy over ${counted(metrics.trials, "cued trial")}${apart}` : "accuracy: no cued trial yet",
      ),
      itr(metrics?.itr_bits_per_min, "cue to decision"),
      itr(metrics?.itr_wall_bits_per_min, "cue to next cue"),
      tile(
        fixed(isLive() ? latencies.toSorted((a, b) => a - b)[latencies.length >> 1] : null, 0),
        "ms from sample to event",
      ),
    );
  }
  onLeave(watch(show));
  onLeave(
    client.on("window", (event) => {
      latencies = [...latencies.slice(-31), event.latency_ms];
    }),
  );
  return tiles;
}

/** @param {string} name */
function evidenceBar(name) {
  const [level, mark, value] = [h("div", { class: "fill" }), h("div", { class: "mark" }), h("span")];
  const element = h("div", { class: "bar" }, name, h("div", { class: "track" }, level, mark), value);
  /** @param {Record<string, number>} evidence */
  function show(evidence) {
    const [amount, threshold] = [evidence[name] ?? 0, store.session?.threshold ?? 1];
    level.style.width = `${100 * amount}%`;
    mark.style.left = `${100 * threshold}%`;
    value.textContent = percent(amount);
    element.classList.toggle("over", amount >= threshold);
  }
  show({});
  return { element, show };
}

/** @param {OnLeave} onLeave */
export function evidenceBars(onLeave) {
  const [place, why] = [h("div"), h("div", { class: "line soft" })];
  /** @type {ReturnType<typeof evidenceBar>[]} */
  let bars = [];
  onLeave(
    watch(() => {
      const { session } = store;
      const cuesOnly = session?.threshold === null;
      redraw(place, cuesOnly ? [] : commandsAmong(session?.classes ?? []), (commands) => {
        bars = commands.map(evidenceBar);
        return bars.map((bar) => bar.element);
      });
      if (cuesOnly) why.textContent = "This model answers cues only.";
      if (isLive()) return;
      for (const bar of bars) bar.show({});
      why.textContent = inConsoleWords(session?.reason ?? "");
    }),
  );
  onLeave(
    client.on("window", ({ evidence, reason }) => {
      for (const bar of bars) bar.show(evidence);
      const off = "Free control is off for this model. Practise more, or lower the threshold.";
      const usual = store.session?.threshold === 1 ? off : "A command fires when a bar reaches the line.";
      why.textContent = reason ? `No commands now. Reason: ${reason}.` : usual;
    }),
  );
  return [place, why];
}

/** @param {(typeof store.decisions)[number]} decision */
function signAndDetail({ label, kind, cue, reason, command }) {
  if (label === null) return ["–", reason];
  if (kind === "cued") return [label === cue ? "✓" : "✕", `cued ${cue}`];
  return command ? ["▶", "command"] : ["–", "not a command"];
}

/** @param {(typeof store.decisions)[number]} decision */
function logEntry(decision) {
  const [{ time, label, late }, [sign, detail]] = [decision, signAndDetail(decision)];
  const parts = [
    h("small", {}, time.toTimeString().slice(0, 8)),
    h("b", {}, ` ${sign} ${label ?? (isCutOff(decision) ? "not counted" : "no answer")} `),
    h("small", {}, detail, late && ", late"),
  ];
  return h("li", { class: sign === "✕" && "wrong" }, parts);
}

/** @param {OnLeave} onLeave */
export function decisionLog(onLeave) {
  const log = h("ol", { class: "log", tabindex: 0, "aria-label": "Decisions" });
  const show = () =>
    fill(log, store.decisions.length ? store.decisions.map(logEntry) : h("li", { class: "empty" }, "No decision yet."));
  onLeave(client.on("decision", show));
  return show();
}
