// @ts-check
// What every step shows: the session's true state, the pause button, and a bar for each thing that needs an eye on it.

import { askingButton, guarded, h, redraw, total } from "./dom.js";
import { pauseCommands, resumeButton } from "./pause.js";
import { api, calibrationPath, changeSession, refresh, store, watch } from "./store.js";

const STATES = {
  searching: "○ Searching",
  warming_up: "◐ Warming up",
  running: "● Running",
  stalled: "▲ Stalled",
  stopped: "■ Stopped",
  error: "✕ Error",
};

function stateInWords() {
  const { session, online, pausing } = store;
  if (!online) return "✕ Offline";
  if (!session) return "○ No stream";
  if (pausing) return "‖ Pausing…";
  if (session.calibrating) return "◆ Calibrating";
  if (session.paused) return "‖ Paused";
  return session.held && session.state === "running" ? "▲ Held" : STATES[session.state];
}

export function stateLabel() {
  const label = h("span", { id: "state", role: "status" });
  watch(() => {
    redraw(label, stateInWords(), (words) => words);
    label.classList.toggle("running", label.textContent === STATES.running);
  });
  return label;
}

export function pauseButton() {
  const attributes = { id: "pause", "aria-keyshortcuts": "P", onpointerdown: pauseCommands, onclick: pauseCommands };
  const button = h("button", attributes, "Pause commands (P)");
  watch(() => {
    button.hidden = !store.session?.model;
    button.classList.toggle("on", Boolean(store.session?.paused));
  });
  return button;
}

function troubleBar() {
  const bar = h("div", { id: "banner", class: "bar-line trouble", role: "alert" });
  watch(() => {
    const { session, online, pausing } = store;
    const troubled = session?.model && ["stalled", "error", "searching"].includes(session.state);
    const unsent = pausing ? " The pause has not reached it yet: stop the device itself." : "";
    const lost = `The connection to the service is lost. Nothing here is live. Reconnecting…${unsent}`;
    bar.hidden = online && !troubled;
    redraw(bar, online ? `No commands: ${session?.reason}` : lost, (text) => text);
  });
  return bar;
}

function heldBar() {
  const [text, problem] = [h("b"), h("span", { role: "alert" })];
  const trust = guarded(problem, () => changeSession({ trust_signal: true }));
  const override = askingButton("Go on anyway", "Commands may be wrong. Let them out?", trust);
  const bar = h("div", { id: "held", class: "bar-line trouble" }, text, override, problem);
  watch(() => {
    const { session } = store;
    bar.hidden = !session?.held || session.calibrating;
    text.textContent = `Commands are ${session?.held}.`;
    override.hidden = Boolean(session?.held?.includes("not safe without")); // only mending helps then
  });
  return bar;
}

function pausedBar() {
  const problem = h("span", { role: "alert" });
  const resume = resumeButton("Resume commands", problem);
  const bar = h("div", { id: "paused", class: "bar-line" }, h("b", {}, "Commands are paused."), resume, problem);
  watch(() => {
    bar.hidden = !store.session?.paused || store.session.calibrating;
  });
  return bar;
}

/** @param {number} seconds */
const minutesAndSeconds = (seconds) =>
  `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

function recordingBar() {
  const [text, problem] = [h("b"), h("span", { role: "alert" })];
  const stop = h("button", { onclick: guarded(problem, () => changeSession({ record: false })) });
  const bar = h("div", { id: "recording", class: "bar-line" }, text, stop, problem);
  watch(() => {
    const recording = store.session?.recording;
    bar.hidden = !recording || Boolean(store.session?.calibrating);
    if (!recording) return;
    bar.classList.toggle("trouble", Boolean(recording.problem));
    text.textContent = recording.problem ?? `● Recording ${recording.name}, ${minutesAndSeconds(recording.duration_s)}`;
    redraw(stop, Boolean(recording.problem), (failed) => (failed ? "Dismiss" : "Stop recording"));
  });
  return bar;
}

function calibrationBar() {
  const [text, problem] = [h("b"), h("span", { role: "alert" })];
  const end = guarded(problem, () => api("POST", `${calibrationPath}/end`, {}).then(refresh));
  const stop = askingButton("Stop the calibration", "Stop it for the person who is in it?", end);
  const bar = h("div", { id: "calibrating", class: "bar-line" }, text, stop, problem);
  watch(() => {
    const { calibration } = store;
    bar.hidden = calibration?.state !== "cueing";
    if (!calibration) return;
    const [saved, missing] = [total(calibration.saved), total(calibration.missing)];
    text.textContent = `● A calibration is being recorded: ${saved} of ${saved + missing} trials. No commands go out.`;
  });
  return bar;
}

export const bars = () => [troubleBar(), heldBar(), pausedBar(), recordingBar(), calibrationBar()];
