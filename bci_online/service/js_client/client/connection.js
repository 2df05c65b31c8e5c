// @ts-check
// A WebSocket that connects again by itself, and says how old each event is and when the service is silent.

/** @import { ClientEvent, ServiceEvent } from "../client.js" */

export const RETRY_MS = 500;
const CONNECT_MS = 10000; // after many failures, Chromium delays each attempt by up to 5 s
const LOOK_MS = 250;
const HELD_UP_MS = 1500;
const CLOCK_SLEW = 1e-3; // how fast the service's clock may fall behind ours
const SILENT = "The service has gone silent.";
const HELD_UP = "This program was held up.";
const REFUSED = "The service cannot be reached, or refuses the token or this origin.";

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

  /** Note that this program is running, so that it would have read any event that had come. */
  markAwake() {
    this.#heardMs = performance.now();
    this.#heardOnWallMs = Date.now();
  }

  /** @param {ServiceEvent} event that has just been read */
  ageMs(event) {
    const now = performance.now();
    const delayMs = event.sent_s === undefined ? 0 : now - 1000 * event.sent_s;
    this.#offsetMs = Math.min(this.#offsetMs + CLOCK_SLEW * (now - this.#heardMs), delayMs);
    this.markAwake();
    this.patienceMs = HELD_UP_MS;
    return delayMs - this.#offsetMs;
  }
}

/**
 * @typedef {object} Ends
 * @property {(position: Record<string, string>) => WebSocket} open is given the last event's `since` and `epoch`
 * @property {(event: ClientEvent, ageMs: number) => void} receive
 * @property {() => void} onLost
 * @property {number} silenceMs
 */

export class Connection {
  #ends;
  /** @type {WebSocket | null} */
  #socket = null;
  /** @type {number | undefined} */
  #timer;
  /** @type {Record<string, string>} */
  #position = {};
  #silent = false;

  /** @param {Ends} ends */
  constructor(ends) {
    this.#ends = ends;
    this.#connect();
  }

  /**
   * Whether the message could be sent.
   * @param {object} message
   */
  send(message) {
    if (this.#socket?.readyState !== 1) return false;
    this.#socket.send(JSON.stringify(message));
    return true;
  }

  hangUp() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    const ignore = () => {};
    Object.assign(this.#socket, { onmessage: ignore, onclose: ignore, onerror: ignore });
    this.#socket.close();
    this.#socket = null;
  }

  /**
   * @param {number} delayMs
   * @param {() => void} action replaces whatever was due
   */
  #after(delayMs, action) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, delayMs);
  }

  /** @param {string} reason */
  #fallSilent(reason) {
    const wasSilent = this.#silent;
    this.#silent = true;
    if (!wasSilent) this.#ends.receive({ type: "silence", reason }, 0);
  }

  /** @param {string} reason */
  #lose(reason) {
    this.hangUp();
    this.#ends.onLost();
    this.#after(RETRY_MS, () => this.#connect());
    this.#fallSilent(reason);
  }

  /**
   * The app hears of the silence in the usual time, but the attempt goes on.
   * @param {Ages} ages
   * @param {number} beganMs
   */
  #awaitFirstEvent(ages, beganMs) {
    this.#after(Math.min(LOOK_MS, this.#ends.silenceMs), () => {
      const waitedMs = performance.now() - beganMs;
      if (ages.wasHeldUp) return this.#lose(HELD_UP);
      if (waitedMs >= Math.max(CONNECT_MS, this.#ends.silenceMs)) return this.#lose(SILENT);
      ages.markAwake();
      this.#awaitFirstEvent(ages, beganMs);
      if (waitedMs >= this.#ends.silenceMs) this.#fallSilent(SILENT);
    });
  }

  #connect() {
    const socket = this.#ends.open(this.#position);
    const ages = new Ages(this.#ends.silenceMs);
    this.#socket = socket;
    this.#awaitFirstEvent(ages, performance.now());
    socket.onerror = () => this.#lose(REFUSED);
    socket.onclose = ({ reason }) => this.#lose(reason || REFUSED);
    socket.onmessage = ({ data }) => {
      if (ages.wasHeldUp) return this.#lose(HELD_UP);
      /** @type {ServiceEvent} */
      const event = JSON.parse(data);
      this.#position.since = String(event.seq);
      if (event.type === "hello") this.#position.epoch = event.epoch;
      this.#silent = false;
      this.#after(this.#ends.silenceMs, () => this.#lose(SILENT));
      this.#ends.receive(event, ages.ageMs(event));
    };
  }
}
