// @ts-check
// Feedback on the cue display: a short arm for each class, small and central so that the eyes can stay still.
// Sliding windows drive it. They hear sensorimotor rhythms, and know nothing of the cue.

/** @import { Decision, Window } from "../../client.js" */

import { h } from "../dom.js";
import { client, refresh, store } from "../store.js";

export const ARROWS = new Map(Object.entries({ left: "←", right: "→", feet: "↓", foot: "↓", tongue: "↑" }));
const ANGLES = new Map(Object.entries({ "←": 180, "→": 0, "↓": 90, "↑": 270 }));
const [GAP, LENGTH, WIDTH] = [12, 70, 20];
const ANSWER_WITHIN_MS = 1500;
const SAME_END_S = 0.1;

/**
 * Each class points where its arrow does, or else in a direction that is free.
 * @param {string[]} classes
 */
function directions(classes) {
  if (classes.length > ANGLES.size) return classes.map((_, index) => (360 * index) / classes.length);
  const wanted = classes.map((name) => ANGLES.get(ARROWS.get(name) ?? ""));
  const free = [...ANGLES.values()].filter((angle) => !wanted.includes(angle));
  return wanted.map(
    (angle, index) => (angle !== undefined && wanted.indexOf(angle) === index ? angle : free.shift()) ?? 0,
  );
}

export class Feedback {
  element;
  #arms;
  /** @type {string | null} */
  #cued = null;
  #moving = false;
  #heardUntil = 0;
  /** @type {Decision | null} */
  #answer = null;

  /**
   * @param {string[]} classes
   * @param {AbortSignal} signal ends its listening
   */
  constructor(classes, signal) {
    const listeners = [
      client.on("window", (event) => {
        this.#heardUntil = event.timestamp;
        if (this.#moving) this.#draw(event);
      }),
      client.on("decision", (decision) => {
        if (decision.kind === "cued" && decision.cue === this.#cued) this.#answer = decision;
      }),
    ];
    for (const stop of listeners) signal.addEventListener("abort", stop);
    const angles = directions(classes);
    this.#arms = classes.map((name, index) => {
      const shape = { x: GAP, y: -WIDTH / 2, height: WIDTH, rx: 3 };
      const level = h("rect", { ...shape, class: "level", width: 0 });
      const track = h("rect", { ...shape, class: "slot", width: LENGTH });
      return { name, level, group: h("g", { transform: `rotate(${angles[index]})` }, track, level) };
    });
    const [wide, tall] = [GAP + LENGTH + 2, angles.some((angle) => angle % 180) ? GAP + LENGTH + 2 : WIDTH];
    const size = { viewBox: `${-wide} ${-tall} ${2 * wide} ${2 * tall}`, width: 2 * wide, height: 2 * tall };
    const groups = this.#arms.map((arm) => arm.group);
    this.element = h("svg", { ...size, class: "feedback", role: "img", "aria-label": "Feedback" }, groups);
  }

  /** @param {string} name the class that is cued */
  begin(name) {
    [this.#cued, this.#answer, this.#moving] = [name, null, true];
    for (const arm of this.#arms) arm.group.classList.toggle("cued", arm.name === name);
  }

  end() {
    this.#moving = false;
    this.#draw(null);
    for (const arm of this.#arms) arm.group.classList.remove("cued");
  }

  /** @returns {Promise<"hit" | "miss" | "none" | "cut">} */
  async verdict() {
    const deadline = performance.now() + ANSWER_WITHIN_MS;
    while (!this.#isHeardOut() && performance.now() < deadline) await new Promise((resolve) => setTimeout(resolve, 20));
    await refresh();
    const answer = store.decisions.find(({ cue, sample }) => cue && sample === this.#answer?.sample);
    if (!answer?.counts) return "cut";
    if (!answer.label) return "none";
    return answer.label === this.#cued ? "hit" : "miss";
  }

  /** A break in the signal takes a trial out of the score until its end, even after its answer. */
  #isHeardOut(answer = this.#answer) {
    return (
      answer && (!this.#heardUntil || this.#heardUntil >= answer.timestamp + (answer.attempt?.left_s ?? 0) - SAME_END_S)
    );
  }

  /** @param {Window | null} event */
  #draw(event) {
    const even = 1 / this.#arms.length;
    // `rest` is no command and has no evidence of its own, so it gets what the commands leave.
    const left = 1 - Object.values(event?.evidence ?? {}).reduce((sum, evidence) => sum + evidence, 0);
    for (const { name, level } of this.#arms) {
      const lead = event?.label ? ((event.evidence[name] ?? left) - even) / (1 - even) : 0;
      level.setAttribute("width", String(LENGTH * Math.sqrt(Math.max(0, lead))));
    }
  }
}
