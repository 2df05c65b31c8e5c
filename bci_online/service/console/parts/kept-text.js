// @ts-check
// Text that saves itself as it is typed. Until the service has it, a draft outlasts a reload.

/** @import { OnLeave } from "../types.js" */

import { fill, guarded, h } from "../dom.js";
import { api, recall, remember, sendOnExit } from "../store.js";

const SAVE_AFTER_MS = 600;
const RETRY_MS = 3000;

/**
 * Fills the box, and returns the element that says when it is saved.
 * @param {HTMLTextAreaElement} box
 * @param {string} name of the draft
 * @param {string} kept what the service has
 * @param {{ method: string, path: string, body: (text: string) => unknown }} request
 * @param {{ problem: Element, onLeave: OnLeave }} page
 */
export function keepAsTyped(box, name, kept, { method, path, body }, { problem, onLeave }) {
  const [status, key] = [h("small", { role: "status" }), `draft of ${name}`];
  /** @returns {string | null} */
  const draft = () => recall(key, null);
  let [timer, saving] = [0, Promise.resolve()];

  async function send() {
    const text = draft();
    if (text === null) return;
    try {
      await api(method, path, body(text));
    } catch (error) {
      fill(status, "Not saved.");
      if (!(error instanceof TypeError)) {
        sessionStorage.removeItem(key); // it was refused, and would be again
        throw error;
      }
      if (box.isConnected) saveIn(RETRY_MS);
      return;
    }
    if (draft() !== text) return;
    sessionStorage.removeItem(key);
    fill(status, "Saved.");
  }
  function save() {
    saving = saving.then(() => (draft() === null ? undefined : guarded(problem, send)()));
  }
  /** @param {number} delayMs */
  function saveIn(delayMs) {
    clearTimeout(timer);
    timer = setTimeout(save, delayMs);
  }
  function onInput() {
    remember(key, box.value);
    fill(status);
    saveIn(SAVE_AFTER_MS);
  }
  const onExit = () => draft() !== null && sendOnExit(method, path, body(draft() ?? ""));

  if (box.value) onInput(); // typed while the page was loading
  box.value = draft() ?? kept;
  box.addEventListener("input", onInput);
  box.addEventListener("change", save);
  addEventListener("pagehide", onExit);
  onLeave(() => {
    removeEventListener("pagehide", onExit);
    save();
  });
  save();
  return status;
}
