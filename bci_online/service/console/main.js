// @ts-check
// The frame around the steps.

import { field, form, ignoreSecondClick, PRIMARY } from "./controls.js";
import { h, onRedraw, redraw, showScreen } from "./dom.js";
import { bars, sessionState } from "./header.js";
import { card, row, soft } from "./layout.js";
import { files } from "./pages/files.js";
import { pastRun } from "./pages/past-run.js";
import { people } from "./pages/people.js";
import { person } from "./pages/person.js";
import { listenForPause } from "./pause.js";
import { ask } from "./steps/ask.js";
import { calibrate } from "./steps/calibrate.js";
import { connect } from "./steps/connect.js";
import { cursor } from "./steps/cursor.js";
import { practise } from "./steps/practise.js";
import { review } from "./steps/review.js";
import { run } from "./steps/run.js";
import { train } from "./steps/train.js";
import { follow, participant, statusOf, store, token } from "./store.js";

const RETRY_MS = 1000;
/** @type {Record<string, (...names: string[]) => unknown>} each is given the further parts of the address */
const PAGES = {
  people: (code) => (code ? person(code) : people()),
  connect,
  practise,
  calibrate,
  train,
  review,
  run,
  cursor,
  ask,
  files: (name) => (name ? pastRun(name) : files()),
};
let step = "";

/** @param {string} name */
const stepLink = (name) =>
  h("a", { href: `#${name}`, "aria-current": () => name === step && "step" }, name[0].toUpperCase(), name.slice(1));

/** @param {string} part of the address, which may have been typed */
function nameIn(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function showStep() {
  const [wanted, ...names] = location.hash.slice(1).split("/");
  step = Object.hasOwn(PAGES, wanted) ? wanted : store.session?.model ? "run" : "connect";
  showScreen(() => PAGES[step](...names.map(nameIn)));
  document.querySelector("h1")?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function showConsole() {
  document.querySelector("nav")?.append(...Object.keys(PAGES).map(stepLink));
  document.querySelector("header")?.append(...sessionState());
  document.querySelector("#top")?.append(h("div", {}, bars()));
  let shownFor = participant();
  onRedraw(document.body, () => {
    document.body.classList.toggle("offline", !store.online);
    if (shownFor === participant()) return;
    shownFor = participant();
    if (!["people", "connect", "files"].includes(step)) showStep(); // no tick outlives its person
  });
  addEventListener("hashchange", showStep);
  for (const type of ["input", "toggle"]) addEventListener(type, () => redraw(), { capture: true });
  showStep();
}

function askForToken() {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  function unlock() {
    sessionStorage.setItem("token", input.value);
    location.reload();
  }
  const hint = soft(token ? "That token was refused." : "Ask whoever started the service.");
  const fields = row(field("Token", input), h("button", PRIMARY, "Unlock"));
  showScreen(() => card("This service needs its token", hint, form(unlock, fields)));
  input.focus();
}

function start() {
  follow().then(showConsole, (error) => {
    if (statusOf(error) === 401) return askForToken();
    store.online = false; // so that a pause can be asked for
    showScreen(() => card("", soft("The service cannot be reached. Reconnecting…")));
    setTimeout(start, RETRY_MS);
  });
}

listenForPause(window);
addEventListener("click", ignoreSecondClick, { capture: true });
start();
