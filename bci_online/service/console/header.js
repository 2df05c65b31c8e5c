// @ts-check
// What every step shows: the session's true state, the pause button, and a bar for each thing that needs an eye on it.

import { askingButton, button, link, route } from "./controls.js";
import { h, when } from "./dom.js";
import { bold, problemPlace, small } from "./layout.js";
import { canPause, pauseCommands, resumeButton } from "./pause.js";
import {
  calibrationPath,
  change,
  changeSession,
  isPausing,
  participant,
  sessionPath,
  sittingPath,
  store,
} from "./store.js";
import { dismissTraining, endedTraining, resumeSitting, whyFailed } from "./study.js";
import { counted, fileOf, inConsoleWords, savedOfAll, total } from "./words.js";

const STATES = {
  searching: "○ Searching",
  warming_up: "◐ Warming up",
  running: "● Running",
  stalled: "▲ Stalled",
  stopped: "■ Stopped",
  error: "✕ Error",
};
const TROUBLES = ["stalled", "error", "searching"];
const [BAR, TROUBLE_BAR] = ["bar-line", "bar-line trouble"];

function stateInWords() {
  const { session, online } = store;
  if (!online) return "✕ Offline";
  if (!session) return "○ No stream";
  if (isPausing()) return "‖ Pausing…";
  if (session.calibrating) return "◆ Calibrating";
  if (session.paused) return "‖ Paused";
  return session.held && session.state === "running" ? "▲ Held" : STATES[session.state];
}

export function sessionState() {
  const wearer = (code = participant()) =>
    code && h("a", { href: `#${route("people", code)}`, title: "Who is wearing the cap" }, code);
  const looks = { hidden: () => !canPause(), class: () => store.session?.paused && "on" };
  const presses = { "aria-keyshortcuts": "P Alt+P", onpointerdown: pauseCommands, onclick: pauseCommands };
  return [
    h("span", { id: "participant" }, wearer),
    h(
      "span",
      { id: "state", role: "status", class: () => stateInWords() === STATES.running && "running" },
      stateInWords,
    ),
    h("button", { id: "pause", ...looks, ...presses }, "Pause commands (P)"),
  ];
}

function trouble() {
  const { session, online } = store;
  const unsent = isPausing() ? " The pause has not reached it yet: stop the device itself. Keep this page open." : "";
  if (!online) return `The connection to the service is lost. Nothing here is live. Reconnecting…${unsent}`;
  if (!session) return isPausing() && "There is no session to pause. Keep this page open, and the next is paused.";
  const matters = session.model ? TROUBLES.includes(session.state) : session.state === "stalled";
  return matters && `${session.model ? "No commands: " : ""}${inConsoleWords(session.reason)}`;
}

/** The service sets nothing up again by itself, since someone else may be wearing the cap by now. */
function restartBar() {
  function offer() {
    if (!store.interrupted) return;
    const { participant: code, stream, model } = store.interrupted;
    const left =
      store.calibration?.interrupted && store.calibration.participant === code ? total(store.calibration.missing) : 0;
    const what = left ? `runs were interrupted, with ${counted(left, "trial")} still to do` : "sitting was interrupted";
    return [
      bold(`The service was restarted. ${code ? `${code}'s` : "The"} ${what}.`),
      small([stream, model && fileOf(model)].filter(Boolean).join(", ")),
      button(code ? `Go on with ${code}` : "Go on as it was", resumeSitting),
    ];
  }
  const [problem, dismiss] = [
    problemPlace(),
    button("Dismiss", () => store.interrupted && change("DELETE", sittingPath)),
  ];
  const bar = h("div", { id: "restarted", class: BAR, role: "status" }, offer, dismiss, problem);
  return when(() => store.online && (store.interrupted || problem.textContent), bar);
}

function heldBar() {
  const trust = () => changeSession({ trust_signal: true });
  const override = when(
    () => !/not safe without|no EEG/.test(store.session?.held ?? ""), // only mending helps then
    askingButton("Go on anyway", "Commands may be wrong. Let them out?", trust),
  );
  const text = bold(() => inConsoleWords(`Commands are ${store.session?.held}.`));
  const isHeld = ({ session } = store) => session?.held && !session.calibrating && !TROUBLES.includes(session.state);
  return when(isHeld, h("div", { id: "held", class: TROUBLE_BAR }, text, override, problemPlace()));
}

function pausedBar() {
  const parts = [bold("Commands are paused."), resumeButton("Resume commands"), problemPlace()];
  return when(() => store.session?.paused && !store.session.calibrating, h("div", { id: "paused", class: BAR }, parts));
}

function recordingBar() {
  const failure = () => store.session?.recording?.problem;
  function text() {
    const { name, duration_s: seconds = 0 } = store.session?.recording ?? {};
    return `● Recording ${name}, ${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
  }
  const label = () => (failure() ? "Dismiss" : "Stop recording");
  const parts = [
    bold(() => failure() ?? text()),
    button(label, () => changeSession({ record: false })),
    problemPlace(),
  ];
  const bar = h("div", { id: "recording", class: () => (failure() ? TROUBLE_BAR : BAR) }, parts);
  return when(() => store.session?.recording && !store.session.calibrating, bar);
}

function calibrationBar() {
  const text = ({ calibration } = store) =>
    calibration && `● A calibration is being recorded: ${savedOfAll(calibration)}. No commands go out.`;
  const end = () => change("POST", `${calibrationPath}/end`, {});
  const stop = askingButton("Stop the calibration", "Stop it for the person who is in it?", end);
  const bar = h("div", { id: "calibrating", class: BAR }, bold(text), stop, problemPlace());
  return when(() => store.calibration?.state === "cueing", bar);
}

/** Ask shows a question in full. Elsewhere, one that an app has asked explains why no command comes. */
function questionBar() {
  const open = () => store.questions.find(({ choice }) => !choice);
  const text = bold(() => `A question is open, so no commands go out: ${open()?.options.slice(0, 6).join(" / ")}`);
  const cancel = button("Cancel it", () => change("DELETE", `${sessionPath}/questions/${open()?.id}`));
  const bar = h("div", { id: "question", class: BAR }, text, link("ask", "Show it", false), cancel, problemPlace());
  return when(() => open() && !location.hash.startsWith("#ask"), bar);
}

/** Says that a training has ended, wherever the user has gone meanwhile. */
function trainingBar() {
  const news = (job = endedTraining()) =>
    job?.state === "done"
      ? [bold(`✓ ${fileOf(job.model)} is ready.`), link(route("review", job.model), "Look at it", false)]
      : job && bold(`The training failed. ${whyFailed(job)}`);
  const parts = [news, button("Dismiss", dismissTraining), problemPlace()];
  const bar = h("div", { id: "trained", class: BAR, role: "status" }, parts);
  return when(() => endedTraining() && !location.hash.startsWith("#train"), bar);
}

export function bars() {
  const troubleBar = when(trouble, h("div", { id: "banner", class: TROUBLE_BAR, role: "alert" }, trouble));
  const ofCommands = [troubleBar, heldBar(), pausedBar(), questionBar()];
  return [restartBar(), trainingBar(), ofCommands, recordingBar(), calibrationBar()];
}
