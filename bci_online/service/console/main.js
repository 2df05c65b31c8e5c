// @ts-check
// The frame around the steps.

import { card, field, fill, h, ignoreSecondClick, row, soft } from "./dom.js";
import { bars, participantLabel, pauseButton, stateLabel } from "./header.js";
import { files } from "./pages/files.js";
import { pastRun } from "./pages/past-run.js";
import { people } from "./pages/people.js";
import { person } from "./pages/person.js";
import { listenForPause } from "./pause.js";
import { ask } from "./steps/ask.js";
import { calibrate } from "./steps/calibrate.js";
import { connect } from "./steps/connect.js";
import { practise } from "./steps/practise.js";
import { review } from "./steps/review.js";
import { run } from "./steps/run.js";
import { train } from "./steps/train.js";
import { refresh, remember, store, watch } from "./store.js";

/** @type {Record<string, (onLeave: import("./types.js").OnLeave, name: string) => unknown>} */
const PAGES = {
  people: (onLeave, code) => (code ? person(onLeave, code) : people(onLeave)),
  connect,
  practise,
  calibrate,
  train,
  review,
  run,
  ask,
  files: (onLeave, name) => (name ? pastRun(onLeave, name) : files()),
};
const [nav, main, header, top] = ["nav", "main", "header", "#top"].map(
  (selector) => /** @type {HTMLElement} */ (document.querySelector(selector)),
);
/** @type {(() => unknown)[]} */
const cleanups = [];

/** @param {string} current */
function stepLinks(current) {
  return Object.keys(PAGES).map((name) => {
    const label = `${name[0].toUpperCase()}${name.slice(1)}`;
    return h("a", { href: `#${name}`, "aria-current": name === current && "step" }, label);
  });
}

/** @param {string} part of the address, which may have been typed */
function nameIn(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function showStep() {
  const [wanted, about = ""] = location.hash.slice(1).split("/");
  const usual = store.session?.model ? "run" : "connect";
  const step = Object.hasOwn(PAGES, wanted) ? wanted : usual;
  for (const cleanup of cleanups.splice(0)) cleanup();
  fill(nav, stepLinks(step));
  const page = PAGES[step]((cleanup) => cleanups.push(cleanup), nameIn(about));
  fill(main, page).querySelector("h1")?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function askForToken() {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    sessionStorage.setItem("token", input.value);
    location.reload();
  };
  const form = h("form", { onsubmit }, row(field("Token", input), h("button", { class: "primary" }, "Unlock")));
  const hint = sessionStorage.getItem("token") ? "That token was refused." : "Ask whoever started the service.";
  fill(main, card("This service needs its token", soft(hint), form));
  input.focus();
}

listenForPause(window);
addEventListener("click", ignoreSecondClick, { capture: true });
await refresh();
if (store.locked) {
  askForToken();
} else {
  header.append(participantLabel(), stateLabel(), pauseButton());
  top.append(...bars());
  watch(() => document.body.classList.toggle("offline", !store.online));
  addEventListener("hashchange", showStep);
  showStep();
  let participant = store.session?.participant ?? null;
  watch(() => {
    if (participant === (store.session?.participant ?? null)) return;
    participant = store.session?.participant ?? null;
    remember("model", null);
    if (/^#(train|review|run|ask|practise|calibrate)/.test(location.hash)) showStep(); // no tick outlives its person
  });
}
