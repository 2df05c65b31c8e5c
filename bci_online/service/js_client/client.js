// @ts-check
// The client for a bci-online service, for browsers and Node. client.d.ts has the types and the documentation.

/** @import { Asking, Options } from "./client.js" */

import { Connection } from "./client/connection.js";
import { Listeners } from "./client/listeners.js";
import { Questions } from "./client/questions.js";

const OF_QUESTIONS = ["round", "choice"];
const DEFAULT_TYPES = [
  "hello",
  "status",
  "window",
  "decision",
  "control",
  "metrics",
  "learnt",
  "quality",
  "dropped",
  ...OF_QUESTIONS,
];
const ALWAYS = ["hello", "status", "decision", "control", "heartbeat", ...OF_QUESTIONS];
const CLOCK_PROBES = 8;

export class BciClient {
  #options;
  #url;
  #sessionPath;
  #listeners;
  #questions;
  #connection;
  /** @type {number | null} */
  #clockOffsetS = null;

  /** @param {Options} options */
  constructor(options = {}) {
    const defaults = { session: "default", catchUp: false, silenceMs: 2000, WebSocket: globalThis.WebSocket };
    this.#options = { ...defaults, ...options };
    if (!this.#options.WebSocket) {
      throw new Error("There is no WebSocket here. Use Node 22 or later, or pass the `ws` package's as `WebSocket`.");
    }
    this.#url = new URL(options.url ?? "http://127.0.0.1:8000").origin.replace(/^ws/, "http");
    this.#sessionPath = `/sessions/${encodeURIComponent(this.#options.session)}`;
    const types = options.types ?? DEFAULT_TYPES;
    this.#listeners = new Listeners(types);
    this.#questions = new Questions(this.#listeners, (method, path, body) =>
      this.request(method, `${this.#sessionPath}/questions${path}`, body),
    );
    this.#connection = new Connection({
      open: (position) => this.#open([...new Set([...types, ...ALWAYS])].join(","), position),
      receive: (event, ageMs) => this.#listeners.receive(event, ageMs),
      onLost: () => {
        this.#clockOffsetS = null; // the service may come back with another clock
      },
      silenceMs: this.#options.silenceMs,
    });
  }

  /**
   * @param {string} type
   * @param {Function} listener
   */
  on(type, listener) {
    return this.#listeners.on(type, listener);
  }

  get axes() {
    return this.#listeners.axes;
  }

  close() {
    this.#listeners.close();
    this.#connection.hangUp();
  }

  async pause() {
    if (!this.#connection.send({ type: "pause" })) await this.request("PATCH", this.#sessionPath, { paused: true });
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {unknown} [body]
   * @param {AbortSignal} [signal]
   */
  async request(method, path, body, signal) {
    const isRaw = body === undefined || body instanceof Blob;
    /** @type {Record<string, string>} */
    const headers = isRaw ? {} : { "Content-Type": "application/json" };
    if (this.#options.token) headers.Authorization = `Bearer ${this.#options.token}`;
    const sent = { method, headers, signal, body: isRaw ? body : JSON.stringify(body) };
    const response = await fetch(`${this.#url}/api/v1${path}`, sent);
    const text = await response.text();
    const answer = text && response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : text;
    if (response.ok) return answer;
    throw Object.assign(new Error(answer.detail ?? response.statusText), { status: response.status, problem: answer });
  }

  async synchronise() {
    let best = { roundTripMs: Number.POSITIVE_INFINITY, offsetS: 0 };
    for (let probe = 0; probe < CLOCK_PROBES; probe++) {
      const sent = performance.now();
      const { timestamp } = await this.request("GET", "/clock");
      const roundTripMs = performance.now() - sent;
      const offsetS = timestamp - (sent + roundTripMs / 2) / 1000;
      if (roundTripMs < best.roundTripMs) best = { roundTripMs, offsetS };
    }
    this.#clockOffsetS = best.offsetS;
    return best.roundTripMs / 2;
  }

  /** @param {number} at */
  async timestamp(at) {
    while (this.#clockOffsetS === null) await this.synchronise();
    return at / 1000 + this.#clockOffsetS;
  }

  /**
   * @param {string} text
   * @param {{ at?: number, durationS?: number, label?: string }} options
   */
  async cue(text, { at = performance.now(), durationS, label } = {}) {
    const marker = { text, timestamp: await this.timestamp(at), duration_s: durationS, label };
    const receipt = await this.request("POST", `${this.#sessionPath}/markers`, marker);
    if (receipt.warning) console.warn(receipt.warning);
    return receipt;
  }

  /**
   * @param {string[]} options
   * @param {Asking} [asking]
   */
  ask(options, asking) {
    return this.#questions.ask(options, asking);
  }

  /**
   * @param {string} types
   * @param {Record<string, string>} position
   */
  #open(types, position) {
    const { token, catchUp } = this.#options;
    const query = new URLSearchParams({ types, ...(token && { token }), ...(catchUp && position) });
    const Socket = /** @type {typeof WebSocket} */ (this.#options.WebSocket);
    return new Socket(`${this.#url.replace(/^http/, "ws")}/api/v1${this.#sessionPath}/events?${query}`);
  }
}
