// What the routes under /api/v1 give, as far as the console uses it.

import type { CommandKind, State } from "../client.js";

export interface Session {
  name: string;
  state: State;
  reason: string;
  warnings: string[];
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
  commands: CommandKind;
  paused: boolean;
  without: string[];
  held: string | null;
  trust_signal: boolean;
  calibrating: boolean;
  recording: { name: string; duration_s: number; problem: string | null } | null;
}

export interface Plan {
  classes: Record<string, string[]>;
  trials_per_class: number;
  n_runs: number;
  imagery_s: number;
  baseline_s: number;
  pause_s: number[];
}

export interface Calibration {
  session: string;
  state: "cueing" | "incomplete" | "complete";
  reason: string;
  plan: Plan;
  stream: string;
  saved: Record<string, number>;
  missing: Record<string, number>;
  files: string[];
  bad_channels: Record<string, string>;
}

export interface ProtocolFile {
  name: string;
  error: string | null;
  protocol: (Plan & { title: string }) | null;
}

/** Registers something to undo when the user leaves a step. */
export type OnLeave = (cleanup: () => unknown) => void;
