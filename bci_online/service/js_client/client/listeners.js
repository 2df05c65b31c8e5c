// @ts-check
// Handing events to an app's listeners, in turns short enough for the socket to be read in between.

/** @import { ClientEvent, Control } from "../client.js" */
/** @import { Waiting } from "./backlog.js" */

import { Backlog, judged, stopped } from "./backlog.js";

const [CONTROL_LASTS_MS, CONTROL_LASTS_HOPS] = [500, 3];
const BUSY_MS = 20; // after listeners have taken this long, the socket is read before they get more

/** @param {ClientEvent} event */
function reasonToStop(event) {
  if (event.type === "silence") return event.reason;
  if (event.type !== "hello" && event.type !== "status") return null;
  if (event.paused) return "Commands are paused.";
  return event.state === "running" ? (event.held ?? null) : event.reason;
}

export class Listeners {
  /** @type {Set<(waiting: Waiting) => void>} each `ask` hears every event, whatever the types are */
  askers = new Set();
  isClosed = false;
  #types;
  /** @type {Map<string, Set<Function>>} */
  #listeners = new Map();
  #backlog = new Backlog();
  /** @type {number | undefined} */
  #turn;
  /** @type {{ event: Control, sentMs: number } | undefined} */
  #control;
  #controlLastsMs = CONTROL_LASTS_MS;
  /** @type {number | undefined} */
  #expiry;

  /** @param {string[]} types that the app has asked for */
  constructor(types) {
    this.#types = types;
  }

  /**
   * @param {string} type
   * @param {Function} listener
   */
  on(type, listener) {
    const listeners = this.#listeners.get(type) ?? new Set();
    this.#listeners.set(type, listeners.add(listener));
    return () => listeners.delete(listener);
  }

  get axes() {
    if (!this.#control) return {};
    const { event, sentMs } = this.#control;
    return { ...(performance.now() - sentMs > this.#controlLastsMs ? stopped(event) : event).values };
  }

  close() {
    this.isClosed = true;
    clearTimeout(this.#expiry);
    clearTimeout(this.#turn);
  }

  /** @param {string} type */
  #listenersOf(type) {
    return [...(this.#listeners.get(type) ?? [])];
  }

  /**
   * Each listener takes time, so a decision is judged again for each.
   * @param {Waiting} waiting
   */
  #handOver(waiting) {
    const { type } = waiting.event;
    const reason = reasonToStop(waiting.event);
    for (const hear of this.askers) hear(waiting);
    for (const listener of reason === null ? [] : this.#listenersOf("stop")) listener({ type: "stop", reason });
    for (const listener of type === "decision" ? this.#listenersOf("command") : []) {
      const event = judged(waiting);
      if (event.type === "decision" && event.command && !event.late) listener(event);
    }
    if (type !== "silence" && !this.#types.includes(type)) return;
    for (const listener of this.#listenersOf(type)) listener(judged(waiting));
  }

  #work() {
    clearTimeout(this.#turn);
    this.#turn = undefined;
    const until = performance.now() + BUSY_MS;
    try {
      while (!this.isClosed && performance.now() < until) {
        const next = this.#backlog.take();
        if (!next) return;
        this.#handOver(next);
      }
    } finally {
      this.#workSoon();
    }
  }

  /** Once values have stopped coming, put zeros in their place. */
  #expireControl() {
    if (this.#control?.event.reason === null) this.receive(stopped(this.#control.event), 0);
  }

  #workSoon() {
    if (!this.isClosed && !this.#backlog.isEmpty) this.#turn ??= setTimeout(() => this.#work());
  }

  /**
   * An event that is not fresh has more behind it, perhaps a pause, so those are read first.
   * @param {ClientEvent} event
   * @param {number} ageMs
   */
  receive(event, ageMs) {
    const sentMs = performance.now() - ageMs;
    if (event.type === "hello") {
      this.#controlLastsMs = Math.max(CONTROL_LASTS_MS, 1000 * CONTROL_LASTS_HOPS * (event.hop_s ?? 0));
    } else if (event.type === "silence") {
      this.#expireControl();
    } else if (event.type === "control") {
      this.#control = { event, sentMs };
      clearTimeout(this.#expiry);
      this.#expiry = setTimeout(() => this.#expireControl(), this.#controlLastsMs);
    }
    this.#backlog.put({ event, sentMs });
    if (ageMs < BUSY_MS) this.#work();
    else this.#workSoon();
  }
}
