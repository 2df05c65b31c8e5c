export type State = "searching" | "warming_up" | "running" | "stalled" | "stopped" | "error";
export type CommandKind = "self_paced" | "cued";

export interface Hello {
  type: "hello";
  seq: number;
  sent_s: number;
  classes: string[];
  decoder: string | null;
  model: string | null;
  hop_s: number | null;
  state: State;
  reason: string;
  threshold: number | null;
  paused: boolean;
  commands: CommandKind;
  held: string | null;
  axes: string | null;
  epoch: string;
}

export interface Status {
  type: "status";
  seq: number;
  sent_s: number;
  state: State;
  reason: string;
  threshold: number | null;
  paused: boolean;
  commands: CommandKind;
  warnings: string[];
  without: string[];
  held: string | null;
  axes: string | null;
}

export interface Verdict {
  seq: number;
  sent_s: number;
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

/** Act on it only if `command` is true and `late` is false. The `command` listener gets just those. */
export interface Decision extends Verdict {
  type: "decision";
  kind: CommandKind;
  cue: string | null;
  decision_time_s: number;
  late: boolean;
  command: boolean;
  /** Why the engine made no command of this label. */
  withheld: string | null;
  /** The cued trial that it came in: its class, where it began, and the seconds until its end. */
  attempt: { cue: string; sample: number; left_s: number } | null;
}

/** Show the person which class to imagine for each option. The imagery begins in `starts_in_s`. */
export interface Round {
  type: "round";
  seq: number;
  sent_s: number;
  question: string;
  number: number;
  start_sample: number;
  timestamp: number;
  starts_in_s: number;
  duration_s: number;
  assignment: Record<string, string>;
  probabilities: Record<string, number>;
}

/** How a question ended. Act on it only if there is an `option` and `late` is false. */
export interface Choice {
  type: "choice";
  seq: number;
  sent_s: number;
  question: string;
  option: string | null;
  reason: string | null;
  rounds: number;
  seconds: number;
  confidence: number;
  late: boolean;
  sample: number;
  timestamp: number;
  latency_ms: number;
}

export interface Asking {
  /** Weights, by option or in order. */
  prior?: Record<string, number> | number[];
  /** By default 0.95. */
  confidence?: number;
  /** The person's time to read each round. By default 1.5 s. */
  leadS?: number;
  onRound?: (round: Round) => void;
  /** Aborting it cancels the question, whose choice then has no option. */
  signal?: AbortSignal;
}

export interface Metrics {
  type: "metrics";
  seq: number;
  sent_s: number;
  trials: number;
  accuracy: number;
  abstentions: number;
  /** Trials that a pause or a break in the signal cut off. They are in no other figure. */
  not_counted: number;
  itr_bits_per_min: number | null;
  itr_wall_bits_per_min: number | null;
}

/** The change in power over each hand area in a cued trial, in per cent. Sent only if named in `types`. */
export interface Erd {
  type: "erd";
  seq: number;
  sent_s: number;
  cue: string;
  sample: number;
  mu_hz: [number, number];
  mu_c3_pct: number;
  mu_c4_pct: number;
  beta_c3_pct: number;
  beta_c4_pct: number;
  laterality: number;
}

export interface Learnt {
  type: "learnt";
  seq: number;
  sent_s: number;
  taken: boolean;
  model: string | null;
  trials: number;
  accuracy: number | null;
  reason: string;
}

export interface Quality {
  type: "quality";
  seq: number;
  sent_s: number;
  channels: Record<string, { state: "good" | "noisy" | "flat" | "missing"; amplitude_uv: number; in_use: boolean }>;
}

/** The axes, every hop. The client adds one of zeros when no fresh value has come for half a second. */
export interface Control {
  type: "control";
  seq: number;
  sent_s: number;
  sample: number;
  timestamp: number;
  values: Record<string, number>;
  /** Why the values are forced to 0. */
  reason: string | null;
  latency_ms: number;
}

export interface Cursor {
  type: "cursor";
  seq: number;
  sent_s: number;
  position: number[];
  targets: Record<string, number[]>;
  radius: number;
  target: string | null;
  verdict: "hit" | "miss" | "cut" | null;
  trial: number;
  trials: number;
}

export interface Signal {
  type: "signal";
  seq: number;
  sent_s: number;
  sfreq: number;
  channels: string[];
  samples: number[][];
}

export interface Dropped {
  type: "dropped";
  seq: number;
  sent_s: number;
  count: number;
}

export interface Heartbeat {
  type: "heartbeat";
  seq: number;
  sent_s: number;
}

/** Made by the client, once, when the service cannot be reached or stops talking. `hello` says that it is back. */
export interface Silence {
  type: "silence";
  reason: string;
}

/** A decision that may move a device now. */
export interface Command extends Decision {
  label: string;
}

/** Made by the client whenever a device should stop: on a pause, a signal that is lost, and silence. */
export interface Stop {
  type: "stop";
  reason: string;
}

export type ServiceEvent =
  | Hello
  | Status
  | Window
  | Decision
  | Control
  | Cursor
  | Round
  | Choice
  | Metrics
  | Erd
  | Learnt
  | Quality
  | Signal
  | Dropped
  | Heartbeat;
export type ClientEvent = ServiceEvent | Silence;

/** What each listener is given. `command`, `stop` and `silence` come whatever the `types` are. */
export type Heard = { [E in ClientEvent as E["type"]]: E } & { command: Command; stop: Stop };

export interface Options {
  /** By default http://127.0.0.1:8000. */
  url?: string;
  session?: string;
  token?: string;
  /** By default, all but `signal`, `erd`, `cursor` and `heartbeat`. */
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
  /** Each axis as it is now, for a game loop. All are 0 once no fresh value has come for half a second. */
  readonly axes: Record<string, number>;
  /** Returns a function that removes the listener. */
  on<T extends keyof Heard>(type: T, listener: (event: Heard[T]) => void): () => void;
  /** Ask for a pause, over the event socket if it is open, where no other request can hold it up. `status` confirms. */
  pause(): Promise<void>;
  close(): void;
  /**
   * Start a cued trial with a class's name or marker. `at` is when it was shown, as from `performance.now()`.
   * `label` tells a simulated subject which class a marker means.
   */
  cue(
    text: string,
    options?: { at?: number; durationS?: number; label?: string },
  ): Promise<{ text: string; timestamp: number; warning: string | null }>;
  /** Ask a question, and wait for its choice. One that came while disconnected is marked `late`. */
  ask(options: string[], asking?: Asking): Promise<Choice>;
  /** A moment from `performance.now()`, on the service's clock. */
  timestamp(at: number): Promise<number>;
  /** Compare clocks with the service, for `cue`. Resolves to the largest possible error, in milliseconds. */
  synchronise(): Promise<number>;
  /** Call a route under /api/v1. A refusal rejects with an Error that has the HTTP `status`, and a `problem`. */
  request<T = unknown>(method: string, path: string, body?: unknown, signal?: AbortSignal): Promise<T>;
}
