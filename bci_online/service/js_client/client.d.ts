export type State = "searching" | "warming_up" | "running" | "stalled" | "stopped" | "error";

export interface Hello {
  type: "hello";
  seq: number;
  classes: string[];
  decoder: string | null;
  hop_s: number | null;
  state: State;
  reason: string;
  threshold: number | null;
  paused: boolean;
  epoch: string;
}

export interface Status {
  type: "status";
  seq: number;
  state: State;
  reason: string;
  threshold: number | null;
  paused: boolean;
  warnings: string[];
}

export interface Verdict {
  seq: number;
  sample: number;
  timestamp: number;
  /** Null for an abstention, which has a `reason`. */
  label: string | null;
  probabilities: Record<string, number>;
  reason: string | null;
  latency_ms: number;
}

export interface Window extends Verdict {
  type: "window";
  evidence: Record<string, number>;
}

/** Act on it only if `label` is not null and `late` is false. */
export interface Decision extends Verdict {
  type: "decision";
  kind: "cued" | "self_paced";
  cue: string | null;
  decision_time_s: number;
  late: boolean;
}

export interface Metrics {
  type: "metrics";
  seq: number;
  trials: number;
  accuracy: number;
  abstentions: number;
  itr_bits_per_min: number | null;
  itr_wall_bits_per_min: number | null;
}

export interface Quality {
  type: "quality";
  seq: number;
  channels: Record<string, { state: "good" | "noisy" | "flat" | "missing"; amplitude_uv: number }>;
}

export interface Signal {
  type: "signal";
  seq: number;
  sfreq: number;
  channels: string[];
  samples: number[][];
}

export interface Dropped {
  type: "dropped";
  seq: number;
  count: number;
}

export interface Heartbeat {
  type: "heartbeat";
  seq: number;
}

/** Made by the client, once, when the service cannot be reached or stops talking. `hello` says that it is back. */
export interface Silence {
  type: "silence";
  reason: string;
}

export type ServiceEvent = Hello | Status | Window | Decision | Metrics | Quality | Signal | Dropped | Heartbeat;
export type ClientEvent = ServiceEvent | Silence;

export interface Options {
  /** By default http://127.0.0.1:8000. */
  url?: string;
  session?: string;
  token?: string;
  /** By default, all but `signal` and `heartbeat`. */
  types?: ServiceEvent["type"][];
  /** After reconnecting, receive the decisions that were missed, marked `late`. */
  catchUp?: boolean;
  silenceMs?: number;
  /** A WebSocket class, where there is no global one. */
  WebSocket?: unknown;
}

/** Connects at once, and reconnects until it is closed. */
export class BciClient {
  constructor(options?: Options);
  /** Returns a function that removes the listener. */
  on<T extends ClientEvent["type"]>(type: T, listener: (event: Extract<ClientEvent, { type: T }>) => void): () => void;
  close(): void;
  /**
   * Start a cued trial with a class's name or marker. `at` is when it was shown, as from `performance.now()`.
   * `label` tells a simulated subject which class a marker means.
   */
  cue(
    text: string,
    options?: { at?: number; durationS?: number; label?: string },
  ): Promise<{ text: string; timestamp: number }>;
  /** Compare clocks with the service, for `cue`. Resolves to the largest possible error, in milliseconds. */
  synchronise(): Promise<number>;
  /** Call a route under /api/v1. A refusal rejects with an Error that has the HTTP `status`. */
  request<T = unknown>(method: string, path: string, body?: unknown): Promise<T>;
}
