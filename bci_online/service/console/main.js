// The frame around the steps: navigation, the stream's state, the pause switch and the lost-connection banner.

import { card, field, fill, h, row, soft } from "./dom.js";
import { calibrate } from "./steps/calibrate.js";
import { connect } from "./steps/connect.js";
import { review } from "./steps/review.js";
import { run } from "./steps/run.js";
import { train } from "./steps/train.js";
import { changeSession, refresh, store, watch } from "./store.js";

const STEPS = { connect, calibrate, train, review, run };
const STATES = {
  searching: "○ Searching",
  warming_up: "◐ Warming up",
  running: "● Running",
  stalled: "▲ Stalled",
  stopped: "■ Stopped",
  error: "✕ Error",
};
const [nav, main, state, pause, banner] = ["nav", "main", "#state", "#pause", "#banner"].map((s) => document.querySelector(s));
let cleanups = [];

function show() {
  const wanted = location.hash.slice(1);
  const step = Object.hasOwn(STEPS, wanted) ? wanted : store.session?.model ? "run" : "connect";
  for (const cleanup of cleanups.splice(0)) cleanup();
  const label = (name, index) => `${index + 1} ${name[0].toUpperCase()}${name.slice(1)}`;
  fill(nav, Object.keys(STEPS).map((name, i) => h("a", { href: `#${name}`, "aria-current": name === step && "step" }, label(name, i))));
  fill(main, STEPS[step]((cleanup) => cleanups.push(cleanup)));
  main.querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function askForToken() {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const submit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", input.value);
    location.reload();
  };
  const form = h("form", { onsubmit: submit }, row(field("Token", input), h("button", { class: "primary" }, "Unlock")));
  const hint = sessionStorage.getItem("token") ? "That token was refused." : "Ask whoever started the service.";
  fill(main, card("This service needs its token", soft(hint), form));
  input.focus();
}

function showState() {
  const { session, online } = store;
  state.textContent = !online ? "✕ Offline" : session ? STATES[session.state] : "○ No stream";
  state.className = online ? (session?.state ?? "") : "";
  pause.hidden = !session?.model;
  pause.textContent = session?.paused ? "Paused: resume" : "Pause commands (P)";
  pause.className = session?.paused ? "on" : "";
  const troubled = session && ["stalled", "error", "searching"].includes(session.state) && session.model;
  banner.hidden = online && !troubled;
  banner.textContent = online ? `No commands: ${session?.reason}` : "The connection to the service is lost. Nothing here is live. Reconnecting…";
  document.body.classList.toggle("offline", !online);
}

// A failure shows as the lost-connection banner, and the button keeps showing the true state.
const setPaused = (paused) => changeSession({ paused }).catch(refresh);
pause.addEventListener("click", () => setPaused(!store.session.paused));
addEventListener("keydown", (event) => {
  // The key only ever pauses, so that pressing it twice in a hurry is safe.
  const typing = event.target.matches("input:not([type=range], [type=checkbox])");
  if (event.key.toLowerCase() === "p" && !event.ctrlKey && !event.metaKey && !typing && store.session?.model) setPaused(true);
});

await refresh();
if (store.locked) {
  askForToken();
} else {
  watch(showState);
  addEventListener("hashchange", show);
  show();
}
