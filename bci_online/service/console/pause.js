// @ts-check
// Pausing is instant and possible from anywhere. Resuming is a button of its own, which no repeated press can hit.

import { guarded, h } from "./dom.js";
import { changeSession, client, store, update, watch } from "./store.js";

const INSIST_MS = 250;
const ARMED_AFTER_MS = 1000;
const RESUME_WITHIN_MS = 2000;

let resuming = new AbortController();
let pausedAtMs = 0;
let hadModel = false;
/** @type {Set<HTMLButtonElement>} */
const resumeButtons = new Set();

function askForPause() {
  client.pause().catch(() => {}); // it is asked for again until the service confirms it
}

/** Whether commands may be going out, or may again when the service or its session is back. */
export function canPause() {
  const { session, online, pausing } = store;
  return pausing || !online || (session ? Boolean(session.model) : hadModel);
}

export function pauseCommands() {
  resuming.abort(); // a resumption that is still on its way must not land after this
  askForPause();
  pausedAtMs = performance.now();
  update({ pausing: !(store.session?.paused && store.online) });
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const isLatin = /^[ -~]$/.test(event.key);
  const isP = isLatin ? event.key.toLowerCase() === "p" : event.code === "KeyP";
  if (!isP || event.ctrlKey || event.metaKey || !canPause()) return;
  pauseCommands();
  // Where text is typed the letter is kept. In a list it would choose an entry.
  const target = /** @type {Element} */ (event.target);
  if (!target.matches?.("textarea, input:not([type=number], [type=range], [type=checkbox])")) event.preventDefault();
}

/** @param {Window} view the page, or a frame in it, whose keys the page does not hear */
export function listenForPause(view) {
  view.addEventListener("keydown", onKey, { capture: true });
}

function armResumeButtons() {
  const { session, online, pausing } = store;
  const armed = online && !pausing && !session?.calibrating && performance.now() - pausedAtMs > ARMED_AFTER_MS;
  for (const button of resumeButtons) {
    if (button.isConnected) button.disabled = !armed;
    else resumeButtons.delete(button);
  }
}

/**
 * @param {string} label
 * @param {Element} problem where a refusal is shown
 * @param {() => void} [then]
 */
export function resumeButton(label, problem, then) {
  const resume = guarded(problem, async () => {
    resuming = new AbortController();
    await changeSession({ paused: false }, AbortSignal.any([resuming.signal, AbortSignal.timeout(RESUME_WITHIN_MS)]));
    then?.();
  });
  const button = h("button", { type: "button", disabled: true, onclick: () => resume() }, label);
  resumeButtons.add(button);
  return button;
}

let wasPaused = false;
watch(() => {
  const paused = Boolean(store.session?.paused);
  if (paused && !wasPaused) pausedAtMs = performance.now();
  wasPaused = paused;
  if (store.session) hadModel = Boolean(store.session.model);
  if (store.pausing && paused && store.online) update({ pausing: false });
  queueMicrotask(armResumeButtons);
});
client.on("hello", () => store.pausing && askForPause());
setInterval(() => {
  if (store.pausing) askForPause();
  armResumeButtons();
}, INSIST_MS);
