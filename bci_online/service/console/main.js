// @ts-check
// The frame around the steps.

import { card, field, fill, h, row, soft } from "./dom.js";
import { bars, pauseButton, stateLabel } from "./header.js";
import { listenForPause } from "./pause.js";
import { calibrate } from "./steps/calibrate.js";
import { connect } from "./steps/connect.js";
import { review } from "./steps/review.js";
import { run } from "./steps/run.js";
import { train } from "./steps/train.js";
import { refresh, store, watch } from "./store.js";

/** @type {Record<string, (onLeave: import("./types.js").OnLeave) => unknown>} */
const STEPS = { connect, calibrate, train, review, run };
const [nav, main, header, top] = ["nav", "main", "header", "#top"].map(
  (selector) => /** @type {HTMLElement} */ (document.querySelector(selector)),
);
/** @type {(() => unknown)[]} */
const cleanups = [];

/** @param {string} current */
function stepLinks(current) {
  return Object.keys(STEPS).map((name, index) => {
    const label = `${index + 1} ${name[0].toUpperCase()}${name.slice(1)}`;
    return h("a", { href: `#${name}`, "aria-current": name === current && "step" }, label);
  });
}

function showStep() {
  const wanted = location.hash.slice(1);
  const usual = store.session?.model ? "run" : "connect";
  const step = Object.hasOwn(STEPS, wanted) ? wanted : usual;
  for (const cleanup of cleanups.splice(0)) cleanup();
  fill(nav, stepLinks(step));
  const page = STEPS[step]((cleanup) => cleanups.push(cleanup));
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
await refresh();
if (store.locked) {
  askForToken();
} else {
  header.append(stateLabel(), pauseButton());
  top.append(...bars());
  watch(() => document.body.classList.toggle("offline", !store.online));
  addEventListener("hashchange", showStep);
  showStep();
}
