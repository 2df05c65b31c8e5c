// @ts-check
// Text that saves itself as it is typed. Until the service has it, a draft outlasts a reload.

import { h } from "../dom.js";
import { api, recall, remember, sendOnExit } from "../store.js";
import { messageOf } from "../words.js";

const SAVE_AFTER_MS = 600;
const RETRY_MS = 3000;

/** @type {Map<string, () => unknown>} by draft, what sends it if the page closes first */
const lastChances = new Map();
addEventListener("pagehide", () => {
  for (const send of lastChances.values()) send();
});

/**
 * Fills the box, and returns the element that says when it is saved.
 * @param {HTMLTextAreaElement} box
 * @param {string} name of the draft
 * @param {string} kept what the service has
 * @param {{ method: string, path: string, body: (text: string) => unknown }} request
 */
export function keptText(box, name, kept, { method, path, body }) {
  const [status, key] = [h("small", { role: "status" }), `draft of ${name}`];
  /** @returns {string | null} */
  const draft = () => recall(key, null);
  let [timer, saving] = [0, Promise.resolve()];

  async function send(text = draft()) {
    if (text === null) return;
    try {
      await api(method, path, body(text));
      if (draft() !== text) return;
      status.replaceChildren("Saved.");
    } catch (error) {
      status.replaceChildren(h("b", { role: "alert" }, `Not saved. ${messageOf(error)}`));
      if (error instanceof TypeError) return void (box.isConnected && saveIn(RETRY_MS));
    }
    sessionStorage.removeItem(key); // it is saved, or was refused and would be again
  }
  function save() {
    saving = saving.then(() => send());
  }
  /** @param {number} delayMs */
  function saveIn(delayMs) {
    clearTimeout(timer);
    timer = setTimeout(save, delayMs);
  }
  function onInput() {
    remember(key, box.value);
    status.replaceChildren();
    saveIn(SAVE_AFTER_MS);
  }

  if (box.value) onInput(); // typed while the page was loading
  box.value = draft() ?? kept;
  Object.assign(box, { oninput: onInput, onchange: save });
  lastChances.set(key, (text = draft()) => text !== null && sendOnExit(method, path, body(text)));
  save();
  return status;
}
