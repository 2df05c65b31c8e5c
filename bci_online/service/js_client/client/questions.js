// @ts-check
// Asking a question, and following it to its choice through any reconnection.

/** @import { Asking, Choice, ClientEvent, Round } from "../client.js" */
/** @import { Waiting } from "./backlog.js" */
/** @import { Listeners } from "./listeners.js" */

import { EXPENDABLE, judged } from "./backlog.js";
import { RETRY_MS } from "./connection.js";

const RETURN_WITHIN_MS = 30000; // for which a question waits for a service that has gone silent
const TOO_LATE_S = 0.5; // after a round's start, by when it must have been shown
const MOST_MISSED = 2; // rounds. Someone who answers the round before is consistent, and chooses another option.
const LOST = "lost: the service went away, or was restarted, during the question";

/** @type {(question: string) => Choice} */
function lostChoice(question) {
  const zeros = { seq: 0, sent_s: 0, rounds: 0, seconds: 0, confidence: 0, sample: 0, timestamp: 0, latency_ms: 0 };
  return { type: "choice", question, option: null, reason: LOST, late: true, ...zeros };
}

export class Questions {
  #listeners;
  #request;

  /**
   * @param {Listeners} listeners
   * @param {(method: string, path: string, body?: unknown) => Promise<any>} request to the session's questions
   */
  constructor(listeners, request) {
    this.#listeners = listeners;
    this.#request = request;
  }

  /**
   * @param {string[]} options
   * @param {Asking} asking
   * @returns {Promise<Choice>}
   */
  async ask(options, { prior, confidence, leadS, onRound, signal } = {}) {
    /** @type {Waiting[]} */
    const heard = [];
    let wake = () => {};
    const hear = (/** @type {Waiting} */ waiting) => {
      if (!EXPENDABLE.includes(waiting.event.type)) heard.push(waiting);
      wake();
    };
    const nextEvent = async (/** @type {number} */ untilMs) => {
      while (!heard.length && !this.#listeners.isClosed && performance.now() < untilMs) {
        await new Promise((resolve) => {
          wake = () => resolve(null);
          setTimeout(wake, RETRY_MS);
        });
      }
      const waiting = heard.shift();
      return waiting && judged(waiting);
    };
    this.#listeners.askers.add(hear);
    try {
      const { id } = await this.#request("POST", "", { options, prior, confidence, lead_s: leadS });
      const cancel = () => this.#request("DELETE", `/${id}`).catch(() => {});
      if (signal?.aborted) cancel();
      signal?.addEventListener("abort", cancel, { once: true });
      let [lastNumber, timely] = [0, 0];
      try {
        while (true) {
          const event = await this.#nextOf(id, nextEvent);
          if (event.type === "choice") return event.rounds - timely >= MOST_MISSED ? { ...event, late: true } : event;
          if (event.number <= lastNumber) continue;
          [lastNumber, timely] = [event.number, timely + Number(event.starts_in_s > -TOO_LATE_S)];
          if (lastNumber - timely >= MOST_MISSED) await cancel();
          else onRound?.(event);
        }
      } finally {
        signal?.removeEventListener("abort", cancel);
        await cancel();
      }
    } finally {
      this.#listeners.askers.delete(hear);
    }
  }

  /**
   * After each reconnection, this asks the service what has become of the question meanwhile.
   * @param {string} id
   * @param {(untilMs: number) => Promise<ClientEvent | undefined>} nextEvent
   * @returns {Promise<Round | Choice>}
   */
  async #nextOf(id, nextEvent) {
    let event = await nextEvent(Number.POSITIVE_INFINITY);
    while (event) {
      if ((event.type === "round" || event.type === "choice") && event.question === id) return event;
      if (event.type === "hello") {
        const question = await this.#lookUp(id);
        if (!question) break;
        if (question.choice ?? question.round) return question.choice ?? question.round;
      }
      const patienceMs = event.type === "silence" ? RETURN_WITHIN_MS : Number.POSITIVE_INFINITY;
      event = await nextEvent(performance.now() + patienceMs);
    }
    return lostChoice(id);
  }

  /**
   * Null if the service does not know the question, or cannot be reached for long.
   * @param {string} id
   */
  async #lookUp(id) {
    for (const until = performance.now() + RETURN_WITHIN_MS; !this.#listeners.isClosed && performance.now() < until; ) {
      const answer = await this.#request("GET", `/${id}`).catch((error) => error);
      if (!(answer instanceof Error)) return answer;
      if ("status" in answer && answer.status === 404) break;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    return null;
  }
}
