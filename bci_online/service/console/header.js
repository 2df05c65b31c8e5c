// @ts-check
// What every step shows: the session's true state, the pause button, and a bar for each thing that needs an eye on it.

import { askingButton, button, fill, guarded, h, link, redraw, route, total } from "./dom.js";
import { canPause, pauseCommands, resumeButton } from "./pause.js";
import { api, calibrationPath, changeSession, refresh, remember, sittingPath, store, update, watch } from "./store.js";
import { ownTraining, resumeSitting } from "./study.js";
import { counted, fileOf, inConsoleWords } from "./words.js";

const STATES = {
  searching: "○ Searching",
  warming_up: "◐ Warming up",
  running: "● Running",
  stalled: "▲ Stalled",
  stopped: "■ Stopped",
  error: "✕ Error",
};

const TROUBLES = ["stalled", "error", "searching"];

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
  const pause = h("button", attributes, "Pause commands (P)");
  watch(() => {
    pause.hidden = !canPause();
    pause.classList.toggle("on", Boolean(store.session?.paused));
  });
  return pause;
}

export function participantLabel() {
  const label = h("span", { id: "participant" });
  const draw = (/** @type {string | null | undefined} */ code) =>
    code && h("a", { href: `#${route("people", code)}`, title: "Who is wearing the cap" }, code);
  watch(() => redraw(label, store.session?.participant, draw));
  return label;
}

function troubleBar() {
  const bar = h("div", { id: "banner", class: "bar-line trouble", role: "alert" });
  watch(() => {
    const { session, online, pausing } = store;
    const troubled = session && TROUBLES.includes(session.state) && (session.model || session.state === "stalled");
    const unsent = pausing ? " The pause has not reached it yet: stop the device itself. Keep this page open." : "";
    const lost = `The connection to the service is lost. Nothing here is live. Reconnecting…${unsent}`;
    const waiting = pausing && !session && "There is no session to pause. Keep this page open, and the next is paused.";
    bar.hidden = online && !troubled && !waiting;
    redraw(
      bar,
      online ? waiting || `${session?.model ? "No commands: " : ""}${session?.reason}` : lost,
      inConsoleWords,
    );
  });
  return bar;
}

/** The service sets nothing up again by itself, since someone else may be wearing the cap by now. */
function restartBar() {
  const [bar, problem] = [
    h("div", { id: "restarted", class: "bar-line", role: "status" }),
    h("span", { role: "alert" }),
  ];
  const dismiss = guarded(problem, () => api("DELETE", sittingPath).finally(refresh));
  /** @param {import("./types.js").Interrupted & { left: number }} sitting */
  function draw({ participant, stream, model, left }) {
    const whose = participant ? `${participant}'s` : "The";
    const what = left
      ? `${whose} runs were interrupted, with ${counted(left, "trial")} still to do.`
      : `${whose} sitting was interrupted.`;
    return [
      h("b", {}, `The service was restarted. ${what}`),
      h("small", {}, [stream, model && fileOf(model)].filter(Boolean).join(", ")),
      button(participant ? `Go on with ${participant}` : "Go on as it was", guarded(problem, resumeSitting)),
      button("Dismiss", dismiss),
      problem,
    ];
  }
  watch(() => {
    const { interrupted, calibration, online } = store;
    const left = calibration && calibration.participant === interrupted?.participant ? total(calibration.missing) : 0;
    bar.hidden = !online || !(interrupted || problem.textContent);
    redraw(bar, interrupted && { ...interrupted, left }, (sitting) =>
      sitting ? draw(sitting) : [problem, button("Dismiss", () => fill(problem))],
    );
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
    bar.hidden = !session?.held || session.calibrating || TROUBLES.includes(session.state);
    text.textContent = `Commands are ${session?.held}.`;
    override.hidden = /not safe without|no EEG/.test(session?.held ?? ""); // only mending helps then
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

/** Says that this tab's training has ended, wherever the user has gone meanwhile. */
function trainingBar() {
  const bar = h("div", { id: "trained", class: "bar-line", role: "status" });
  const dismiss = () => {
    remember("training", null);
    update({});
  };
  /** @param {import("./types.js").Job | undefined} job */
  const draw = (job) => [
    h(
      "b",
      {},
      job?.error ? `The training failed. ${inConsoleWords(job.error)}` : `✓ ${fileOf(job?.model ?? "")} is ready.`,
    ),
    job?.state === "done" && link(route("review", job.model), "Look at it", false),
    button("Dismiss", dismiss),
  ];
  function show() {
    const job = [ownTraining()].find((training) => ["done", "failed"].includes(training?.state ?? ""));
    if (job && location.hash.startsWith("#review")) remember("training", null);
    bar.hidden = !job || /^#(train|review)/.test(location.hash);
    redraw(bar, job, draw);
  }
  watch(show);
  addEventListener("hashchange", show);
  return bar;
}

export const bars = () => [
  restartBar(),
  trainingBar(),
  troubleBar(),
  heldBar(),
  pausedBar(),
  recordingBar(),
  calibrationBar(),
];
