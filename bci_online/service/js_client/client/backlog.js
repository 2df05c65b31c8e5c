// @ts-check
// Events that wait for an app, and what their age does to them.

/** @import { Choice, ClientEvent, Control, Decision } from "../client.js" */
/** @typedef {{ event: ClientEvent, sentMs: number }} Waiting `sentMs` is on our own clock. */

export const EXPENDABLE = ["window", "control", "cursor", "signal", "quality", "heartbeat"];
const LONGEST_WAIT_MS = 1000;
const LATE_AFTER_MS = 1500;
const OVERTAKEN_MS = 250; // a window this old gives way to a decision or status behind it

/** @typedef {Decision | Choice | Control} Perishable what an app may act on, and so can be late */

/** @type {(control: Control) => Control} */
export function stopped(control) {
  const values = Object.fromEntries(Object.keys(control.values).map((axis) => [axis, 0]));
  return { ...control, values, reason: control.reason ?? "late: these values are too old to act on" };
}

/** @type {(event: Perishable) => Perishable} */
const markedLate = (event) =>
  event.type === "control"
    ? stopped(event)
    : { ...event, late: true, ...(event.type === "decision" && { command: false }) };

/** @type {(event: ClientEvent) => event is Perishable} */
const isPerishable = (event) => ["decision", "choice", "control"].includes(event.type);

/** @type {(event: Perishable) => boolean} */
const isAnswer = (event) => (event.type === "choice" ? event.option !== null : event.reason === null);

/** @param {ClientEvent} event */
const isPause = (event) => (event.type === "hello" || event.type === "status") && event.paused;

/**
 * The event as it should be handed over at this moment.
 * @param {Waiting} waiting
 */
export function judged({ event, sentMs }) {
  const ageMs = performance.now() - sentMs;
  if (event.type === "round") return { ...event, starts_in_s: event.starts_in_s - ageMs / 1000 };
  if (!isPerishable(event)) return event;
  return ageMs > LONGEST_WAIT_MS || ageMs + event.latency_ms > LATE_AFTER_MS ? markedLate(event) : event;
}

/** Events that wait for the listeners. Old windows are shed, so that what matters gets through. */
export class Backlog {
  /** @type {Waiting[]} */
  #waiting = [];

  get isEmpty() {
    return this.#waiting.length === 0;
  }

  /** @param {Waiting} next */
  put(next) {
    for (const waiting of isPause(next.event) ? this.#waiting : []) {
      if (isPerishable(waiting.event) && isAnswer(waiting.event)) waiting.event = markedLate(waiting.event);
    }
    this.#waiting.push(next);
  }

  take() {
    const urgent = this.#waiting.findIndex(({ event }) => !EXPENDABLE.includes(event.type));
    const oldestMs = performance.now() - (urgent < 0 ? LONGEST_WAIT_MS : OVERTAKEN_MS);
    const newestControl = this.#waiting.findLastIndex(({ event }) => event.type === "control"); // it may say to stop
    const first = this.#waiting.findIndex(
      ({ sentMs }, index) => index === urgent || index === newestControl || sentMs >= oldestMs,
    );
    this.#waiting.splice(0, first < 0 ? this.#waiting.length : first);
    return this.#waiting.shift();
  }
}
