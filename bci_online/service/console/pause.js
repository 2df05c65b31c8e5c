// @ts-check
// Pausing is instant and possible from anywhere. Resuming is a button of its own, which no repeated press can hit.

import { button } from "./controls.js";
import { onRedraw, redraw } from "./dom.js";
import { changeSession, client, isPausing, setPausing, store } from "./store.js";

const TEXT_FIELDS = "textarea, input:is(:not([type]), [type=search], [type=password])"; // where it takes Alt+P
const INSIST_MS = 250;
const ARMED_AFTER_MS = 1000;
const RESUME_WITHIN_MS = 2000;

let resuming = new AbortController();
let pausedAtMs = 0;
let [wasPaused, hadModel] = [false, false];

function askForPause() {
  client.pause().catch(() => {}); // it is asked for again until the service confirms it
}

/** Whether commands may be going out, or may again when the service or its session is back. */
export const canPause = () => isPausing() || store.online === false || hadModel;

export function pauseCommands() {
  resuming.abort(); // a resumption that is still on its way must not land after this
  askForPause();
  pausedAtMs = performance.now();
  setPausing(true);
  redraw();
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const isLatin = /^[ -~]$/.test(event.key);
  const isTyped = !event.altKey && /** @type {Element} */ (event.target).matches?.(TEXT_FIELDS);
  const isP = isLatin ? event.key.toLowerCase() === "p" : event.code === "KeyP";
  if (!isP || isTyped || event.ctrlKey || event.metaKey || !canPause()) return;
  pauseCommands();
  event.preventDefault(); // in a list it would choose an entry
}

/** @param {Window} view the page, or a frame in it, whose keys the page does not hear */
export function listenForPause(view) {
  view.addEventListener("keydown", onKey, { capture: true });
}

/** @type {(label: string, then?: () => void) => HTMLButtonElement} */
export function resumeButton(label, then) {
  async function resume() {
    resuming = new AbortController();
    await changeSession({ paused: false }, AbortSignal.any([resuming.signal, AbortSignal.timeout(RESUME_WITHIN_MS)]));
    then?.();
  }
  const isArmed = () =>
    store.online && !isPausing() && !store.session?.calibrating && performance.now() - pausedAtMs > ARMED_AFTER_MS;
  return button(label, resume, { disabled: () => !isArmed() });
}

onRedraw(document.body, () => {
  const paused = Boolean(store.session?.paused);
  if (paused && !wasPaused) pausedAtMs = performance.now();
  wasPaused = paused;
  if (store.session) hadModel = Boolean(store.session.model);
  if (isPausing() && paused && store.online) setPausing(false);
});
client.on("hello", () => isPausing() && askForPause());
setInterval(() => isPausing() && askForPause(), INSIST_MS);
