// @ts-check
// The client for a bci-online service, for browsers and Node. client.d.ts has the types and the documentation.

/** @import { Asking, Choice, ClientEvent, Decision, Options, Round, ServiceEvent } from "./client.js" */
/** @typedef {{ event: ClientEvent, sentMs: number }} Waiting `sentMs` is on our own clock. */

const OF_QUESTIONS = ["round", "choice"];
const DEFAULT_TYPES = [
  "hello",
  "status",
  "window",
  "decision",
  "metrics",
  "learnt",
  "quality",
  "dropped",
  ...OF_QUESTIONS,
];
const ALWAYS = ["hello", "status", "decision", "heartbeat", ...OF_QUESTIONS];
const EXPENDABLE = ["window", "signal", "quality", "heartbeat"];
const RETRY_MS = 500;
const HELD_UP_MS = 1500;
const LONGEST_WAIT_MS = 1000;
const LATE_AFTER_MS = 1500;
const OVERTAKEN_MS = 250; // a window this old gives way to a decision or status behind it
const BUSY_MS = 20; // after listeners have taken this long, the socket is read before they get more
const CLOCK_SLEW = 1e-3; // how fast the service's clock may fall behind ours
const CLOCK_PROBES = 8;
const RETURN_WITHIN_MS = 30000; // for which a question waits for a service that has gone silent
const TOO_LATE_S = 0.5; // after a round's start, by when it must have been shown
const MOST_MISSED = 2; // rounds. Someone who answers the round before is consistent, and chooses another option.
const LOST = "lost: the service went away, or was restarted, during the question";

/** @type {(outcome: Decision | Choice) => Decision | Choice} */
const markedLate = (outcome) => ({ ...outcome, late: true, ...(outcome.type === "decision" && { command: false }) });

/** @type {(event: ClientEvent) => event is Decision | Choice} */
const isOutcome = (event) => event.type === "decision" || event.type === "choice";

/** @type {(outcome: Decision | Choice) => boolean} */
const isAnswer = (outcome) => (outcome.type === "choice" ? outcome.option : outcome.label) !== null;

/** @type {(question: string) => Choice} */
function lostChoice(question) {
  const zeros = { seq: 0, sent_s: 0, rounds: 0, seconds: 0, confidence: 0, sample: 0, timestamp: 0, latency_ms: 0 };
  return { type: "choice", question, option: null, reason: LOST, late: true, ...zeros };
}

/** @param {ClientEvent} event */
const isPause = (event) => (event.type === "hello" || event.type === "status") && event.paused;

/** @param {ClientEvent} event */
function reasonToStop(event) {
  if (event.type === "silence") return event.reason;
  if (event.type !== "hello" && event.type !== "status") return null;
  if (event.paused) return "Commands are paused.";
  return event.state === "running" ? (event.held ?? null) : event.reason;
}

/**
 * The event as it should be handed over at this moment.
 * @param {Waiting} waiting
 */
function judged({ event, sentMs }) {
  const ageMs = performance.now() - sentMs;
  if (event.type === "round") return { ...event, starts_in_s: event.starts_in_s - ageMs / 1000 };
  if (!isOutcome(event)) return event;
  return ageMs > LONGEST_WAIT_MS || ageMs + event.latency_ms > LATE_AFTER_MS ? markedLate(event) : event;
}

/** Events that wait for the listeners. Old windows are shed, so that what matters gets through. */
class Backlog {
  /** @type {Waiting[]} */
  #waiting = [];

  get isEmpty() {
    return this.#waiting.length === 0;
  }

  /** @param {Waiting} next */
  put(next) {
    for (const waiting of isPause(next.event) ? this.#waiting : []) {
      if (isOutcome(waiting.event) && isAnswer(waiting.event)) waiting.event = markedLate(waiting.event);
    }
    this.#waiting.push(next);
  }

  take() {
    const urgent = this.#waiting.findIndex(({ event }) => !EXPENDABLE.includes(event.type));
    const oldestMs = performance.now() - (urgent < 0 ? LONGEST_WAIT_MS : OVERTAKEN_MS);
    const first = this.#waiting.findIndex(({ sentMs }, index) => index === urgent || sentMs >= oldestMs);
    this.#waiting.splice(0, first < 0 ? this.#waiting.length : first);
    return this.#waiting.shift();
  }
}

/** How long ago one connection's events were sent. The quickest arrival shows how the two clocks differ. */
class Ages {
  #offsetMs = Number.POSITIVE_INFINITY;
  #heardMs = performance.now();
  #heardOnWallMs = Date.now();

  /** @param {number} patienceMs for the first event */
  constructor(patienceMs) {
    this.patienceMs = Math.max(patienceMs, HELD_UP_MS);
  }

  /** Heartbeats never leave so long a wait, so this program was held up, or its computer was asleep. */
  get wasHeldUp() {
    return Math.max(performance.now() - this.#heardMs, Date.now() - this.#heardOnWallMs) > this.patienceMs;
  }

  /** @param {ServiceEvent} event that has just been read */
  ageMs(event) {
    const now = performance.now();
    const delayMs = event.sent_s === undefined ? 0 : now - 1000 * event.sent_s;
    this.#offsetMs = Math.min(this.#offsetMs + CLOCK_SLEW * (now - this.#heardMs), delayMs);
    this.#heardMs = now;
    this.#heardOnWallMs = Date.now();
    this.patienceMs = HELD_UP_MS;
    return delayMs - this.#offsetMs;
  }
}

export class BciClient {
  #options;
  #url;
  #types;
  #sessionPath;
  /** @type {Map<string, Set<Function>>} */
  #listeners = new Map();
  /** @type {Set<(waiting: Waiting) => void>} each `ask` hears every event, whatever the types are */
  #askers = new Set();
  #backlog = new Backlog();
  /** @type {WebSocket | null} */
  #socket = null;
  /** @type {number | undefined} */
  #timer;
  /** @type {number | undefined} */
  #turn;
  /** @type {Record<string, string>} */
  #position = {};
  #silent = false;
  #closed = false;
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
    /** @type {string[]} */
    this.#types = options.types ?? DEFAULT_TYPES;
    this.#connect();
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

  close() {
    this.#closed = true;
    clearTimeout(this.#turn);
    this.#hangUp();
  }

  async pause() {
    if (this.#socket?.readyState === 1) this.#socket.send(JSON.stringify({ type: "pause" }));
    else await this.request("PATCH", this.#sessionPath, { paused: true });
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
    throw Object.assign(new Error(answer.detail ?? response.statusText), { status: response.status });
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
      while (!heard.length && !this.#closed && performance.now() < untilMs) {
        await new Promise((resolve) => {
          wake = () => resolve(null);
          setTimeout(wake, RETRY_MS);
        });
      }
      const waiting = heard.shift();
      return waiting && judged(waiting);
    };
    const questions = `${this.#sessionPath}/questions`;
    this.#askers.add(hear);
    try {
      const { id } = await this.request("POST", questions, { options, prior, confidence, lead_s: leadS });
      const cancel = () => this.request("DELETE", `${questions}/${id}`).catch(() => {});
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
      this.#askers.delete(hear);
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
    for (const until = performance.now() + RETURN_WITHIN_MS; !this.#closed && performance.now() < until; ) {
      const answer = await this.request("GET", `${this.#sessionPath}/questions/${id}`).catch((error) => error);
      if (!(answer instanceof Error)) return answer;
      if ("status" in answer && answer.status === 404) break;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    return null;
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
    for (const hear of this.#askers) hear(waiting);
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
      while (!this.#closed && performance.now() < until) {
        const next = this.#backlog.take();
        if (!next) return;
        this.#handOver(next);
      }
    } finally {
      this.#workSoon();
    }
  }

  #workSoon() {
    if (!this.#closed && !this.#backlog.isEmpty) this.#turn ??= setTimeout(() => this.#work());
  }

  /**
   * An event that is not fresh has more behind it, perhaps a pause, so those are read first.
   * @param {ClientEvent} event
   * @param {number} ageMs
   */
  #receive(event, ageMs) {
    this.#backlog.put({ event, sentMs: performance.now() - ageMs });
    if (ageMs < BUSY_MS) this.#work();
    else this.#workSoon();
  }

  #hangUp() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    const ignore = () => {};
    Object.assign(this.#socket, { onmessage: ignore, onclose: ignore, onerror: ignore });
    this.#socket.close();
    this.#socket = null;
  }

  /** @param {string} reason */
  #lose(reason) {
    this.#hangUp();
    this.#clockOffsetS = null; // the service may come back with another clock
    this.#timer = setTimeout(() => this.#connect(), RETRY_MS);
    const wasSilent = this.#silent;
    this.#silent = true;
    if (!wasSilent) this.#receive({ type: "silence", reason }, 0);
  }

  #watch() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#lose("The service has gone silent."), this.#options.silenceMs);
  }

  #connect() {
    if (this.#closed) return;
    const { token, catchUp, silenceMs } = this.#options;
    const types = [...new Set([...this.#types, ...ALWAYS])].join(",");
    const query = new URLSearchParams({ types, ...(token && { token }), ...(catchUp && this.#position) });
    const Socket = /** @type {typeof WebSocket} */ (this.#options.WebSocket);
    const socket = new Socket(`${this.#url.replace(/^http/, "ws")}/api/v1${this.#sessionPath}/events?${query}`);
    const ages = new Ages(silenceMs);
    const refused = "The service cannot be reached, or refuses the token or this origin.";
    this.#socket = socket;
    this.#watch();
    socket.onerror = () => this.#lose(refused);
    socket.onclose = ({ reason }) => this.#lose(reason || refused);
    socket.onmessage = ({ data }) => {
      if (ages.wasHeldUp) return this.#lose("This program was held up.");
      /** @type {ServiceEvent} */
      const event = JSON.parse(data);
      this.#position.since = String(event.seq);
      if (event.type === "hello") this.#position.epoch = event.epoch;
      this.#silent = false;
      this.#watch();
      this.#receive(event, ages.ageMs(event));
    };
  }
}
