// What the routes under /api/v1 give, as far as the console uses it.

import type { Choice, CommandKind, Metrics, Round, State } from "../client.js";

export interface Session {
  name: string;
  state: State;
  reason: string;
  warnings: string[];
  participant: string | null;
  stream: string | null;
  connected: {
    name: string;
    source_id: string;
    host: string;
    measured_sfreq: number;
    channels: string[];
    labelled: boolean;
  } | null;
  model: string | null;
  classes: string[];
  adapt: boolean | null;
  threshold: number | null;
  floor: number | null;
  commands: CommandKind;
  paused: boolean;
  without: string[];
  held: string | null;
  trust_signal: boolean;
  learn: boolean;
  retraining: boolean;
  models: string[];
  metrics: Metrics | null;
  calibrating: boolean;
  recording: { name: string; duration_s: number; problem: string | null } | null;
}

export interface Interrupted {
  session: string;
  participant: string | null;
  stream: string | null;
  model: string | null;
}

export interface Question {
  id: string;
  round: Round | null;
  choice: Choice | null;
}

export interface Plan {
  classes: Record<string, string[]>;
  trials_per_class: number;
  n_runs: number;
  imagery_s: number;
  baseline_s: number;
  pause_s: number[];
  feedback?: boolean;
}

export interface Calibration {
  session: string;
  state: "cueing" | "incomplete" | "complete";
  reason: string;
  plan: Plan;
  stream: string;
  saved: Record<string, number>;
  not_counted: number;
  runs_begun: number;
  missing: Record<string, number>;
  participant: string | null;
  files: string[];
  scores: RunScore[];
  advice: string;
  bad_channels: Record<string, string>;
}

export interface Control {
  name: string;
  kind: "decoder" | "recipe" | "span" | "choice" | "number" | "flag";
  title: string;
  help: string;
  choices: Record<string, string>;
}

export interface ProtocolFile {
  name: string;
  error: string | null;
  protocol: Protocol | null;
}

export interface Protocol extends Plan {
  title: string;
  start: string[];
  end: string[];
  runs: unknown[];
  channels: string[] | null;
}

/** Registers something to undo when the user leaves a step. */
export type OnLeave = (cleanup: () => unknown) => void;

export interface RunScore {
  run: number;
  not_counted: number;
  trials: number;
  right: number;
  by_guessing: number;
}

export interface Stream {
  name: string;
  kind: string;
  source_id: string;
  host: string;
  n_channels: number;
  sfreq: number;
}

export interface Job {
  id: string;
  model: string;
  state: "running" | "done" | "failed" | "cancelled";
  step: string;
  progress: number;
  error: string | null;
}

export interface Figures {
  trials: number;
  accuracy: number;
  accuracy_interval: [number, number] | null;
  chance_threshold: number;
  itr_bits_per_min: number | null;
  itr_wall_bits_per_min: number | null;
  trained_on?: boolean;
  not_counted?: number;
}

export interface Estimate extends Figures {
  questions_verdict: string | null;
  self_paced: { hit_rate: number | null; false_per_min: number | null } | null;
}

export interface Model {
  name: string;
  error: string | null;
  classes: string[];
  markers: string[][];
  threshold: number | null;
  summary: {
    estimate: Estimate | null;
    cue_dependence: { flagged: boolean; verdict: string } | null;
    source_check: {
      flagged: boolean;
      relies_on: string | null;
      verdict: string;
      pattern: Record<string, number>;
    } | null;
    sources: { name: string }[];
    settings: { sources?: string };
    warnings: string[];
    advice: string;
    left_out: { channel: string }[];
  } | null;
}

export interface Inspection {
  day: string;
  sfreq: number;
  duration_s: number;
  eeg_channels: string[];
  markers: Record<string, number>;
  marker_sources: { name: string; markers: Record<string, number> }[];
  cut_off: Record<string, number>;
  guessed_ends: string[];
  guessed_classes: Record<string, string[]>;
  channel_health: { name: string; state: string }[];
}

export type PowerChange = Record<"mu_c3_pct" | "mu_c4_pct" | "beta_c3_pct" | "beta_c4_pct" | "laterality", number>;

export interface Result extends Figures {
  kind: "feedback" | "test" | "scored";
  model: string | null;
  classes: string[];
  abstentions: number;
  confusion: number[][];
  established: boolean;
  erd: Record<string, PowerChange>;
}

export interface StoredFile {
  name: string;
  size_bytes: number;
}

export interface OtherFile extends StoredFile {
  note: string;
}

export interface StoredRun extends StoredFile {
  result?: Result | null;
  scores?: Result[];
}

export interface Day {
  day: string;
  notes: string;
  runs: StoredRun[];
  models: StoredFile[];
  others: OtherFile[];
}

export interface Participant {
  code: string;
  notes: string;
  stream: string | null;
  model: string | null;
  plan: Plan | null;
  options: string[];
  days: Day[];
}

export interface Overview {
  code: string;
  days: number;
  runs: number;
  models: number;
  last_day: string | null;
}

export interface Binned {
  id: string;
  kind: string;
  name: string;
  removed: number;
}

export interface Timeline {
  duration_s: number;
  sfreq: number;
  traces: Record<string, number[]>;
  markers: { time_s: number; text: string; duration_s: number | null }[];
  decisions: { time_s: number; label: string | null; cue: string | null; command: boolean; counts: boolean }[];
  breaks_s: number[];
}

export type Kind = "recordings" | "models";
