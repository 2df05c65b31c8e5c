// The client for a bci-online service, for browsers and Node. client.d.ts has the types and the documentation.

const DEFAULT_TYPES = ["hello", "status", "window", "decision", "metrics", "quality", "dropped"];
const RETRY_MS = 500;
const HELD_UP_MS = 1500;
const CLOCK_PROBES = 8;

export class BciClient {
  #options;
  #url;
  #types;
  #listeners = new Map();
  #socket = null;
  #timer = null;
  #position = {};
  #silent = false;
  #closed = false;
  #clockOffsetS = null;

  constructor(options = {}) {
    this.#options = { session: "default", catchUp: false, silenceMs: 2000, WebSocket: globalThis.WebSocket, ...options };
    if (!this.#options.WebSocket) {
      throw new Error("There is no WebSocket here. Use Node 22 or later, or pass the `ws` package's as `WebSocket`.");
    }
    this.#url = new URL(options.url ?? "http://127.0.0.1:8000").origin.replace(/^ws/, "http");
    this.#types = options.types ?? DEFAULT_TYPES;
    this.#connect();
  }

  on(type, listener) {
    if (!this.#listeners.has(type)) this.#listeners.set(type, new Set());
    this.#listeners.get(type).add(listener);
    return () => this.#listeners.get(type).delete(listener);
  }

  close() {
    this.#closed = true;
    this.#hangUp();
  }

  async request(method, path, body) {
    const json = body !== undefined && !(body instanceof Blob);
    const headers = json ? { "Content-Type": "application/json" } : {};
    if (this.#options.token) headers.Authorization = `Bearer ${this.#options.token}`;
    const response = await fetch(`${this.#url}/api/v1${path}`, { method, headers, body: json ? JSON.stringify(body) : body });
    const text = await response.text();
    const answer = text && response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : text;
    if (!response.ok) throw Object.assign(new Error(answer.detail ?? response.statusText), { status: response.status });
    return answer;
  }

  async synchronise() {
    let best = { roundTripMs: Infinity };
    for (let probe = 0; probe < CLOCK_PROBES; probe++) {
      const sent = performance.now();
      const { timestamp } = await this.request("GET", "/clock");
      const roundTripMs = performance.now() - sent;
      if (roundTripMs < best.roundTripMs) best = { roundTripMs, offsetS: timestamp - (sent + roundTripMs / 2) / 1000 };
    }
    this.#clockOffsetS = best.offsetS;
    return best.roundTripMs / 2;
  }

  async cue(text, { at = performance.now(), durationS, label } = {}) {
    if (this.#clockOffsetS === null) await this.synchronise();
    const marker = { text, timestamp: at / 1000 + this.#clockOffsetS, duration_s: durationS, label };
    return this.request("POST", `/sessions/${encodeURIComponent(this.#options.session)}/markers`, marker);
  }

  #emit(event) {
    for (const listener of [...(this.#listeners.get(event.type) ?? [])]) listener(event);
  }

  #hangUp() {
    clearTimeout(this.#timer);
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = this.#socket.onerror = () => {};
    this.#socket.close();
    this.#socket = null;
  }

  #lose(reason) {
    this.#hangUp();
    this.#clockOffsetS = null; // the service may come back with another clock
    this.#timer = setTimeout(() => this.#connect(), RETRY_MS);
    const wasSilent = this.#silent;
    this.#silent = true;
    if (!wasSilent) this.#emit({ type: "silence", reason });
  }

  #watch() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#lose("The service has gone silent."), this.#options.silenceMs);
  }

  #connect() {
    if (this.#closed) return;
    const { session, token, catchUp, WebSocket } = this.#options;
    const types = [...new Set([...this.#types, "hello", "heartbeat"])].join(",");
    const query = new URLSearchParams({ types, ...(token && { token }), ...(catchUp && this.#position) });
    const path = `/api/v1/sessions/${encodeURIComponent(session)}/events`;
    this.#socket = new WebSocket(`${this.#url.replace(/^http/, "ws")}${path}?${query}`);
    this.#watch();
    let heard = null;
    this.#socket.onclose = this.#socket.onerror = (event) =>
      this.#lose(event.reason || "The service cannot be reached, or refuses the token or this origin.");
    this.#socket.onmessage = ({ data }) => {
      // Heartbeats never leave so long a wait, so this program itself was held up, and what is queued is old.
      if (heard !== null && performance.now() - heard > HELD_UP_MS) return this.#lose("This program was held up.");
      heard = performance.now();
      const event = JSON.parse(data);
      this.#position = { since: event.seq, epoch: event.epoch ?? this.#position.epoch };
      this.#silent = false;
      this.#watch();
      if (this.#types.includes(event.type)) this.#emit(event);
    };
  }
}
