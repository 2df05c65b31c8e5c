// @ts-check
// What the person sees of a question, to be read from a metre away: which movement stands for which option, then the answer.

import { button } from "../controls.js";
import { h, keyed, onRedraw } from "../dom.js";
import { bold, p, problemPlace, row, small } from "../layout.js";
import { pauseCommands } from "../pause.js";
import { change, hear, recall, sessionPath, store } from "../store.js";
import { counted, howToImagine, timeOf } from "../words.js";
import { ARROWS } from "./feedback.js";

/** @param {string} id if the request fails, the question ends by itself */
export const cancel = (id) => change("DELETE", `${sessionPath}/questions/${id}`).catch(() => {});

const pauseButton = () => button("Pause commands (P)", pauseCommands, { disabled: () => store.session?.paused });

/** @param {string} text */
function speak(text) {
  if (!recall("speak", false) || !globalThis.speechSynthesis) return;
  speechSynthesis.cancel();
  speechSynthesis.speak(new SpeechSynthesisUtterance(text));
}

/** @param {string} reason which starts with a fixed word and a colon */
export const inPlainWords = (reason) => `${reason.replace(/^\w+: (.)/, (_, letter) => letter.toUpperCase())}.`;

/** @param {Api.Schemas["Asked"]} asked */
export function askedEntry({ unix_s, options, option, reason, taken_back }) {
  const answer = option && (taken_back ? [h("s", {}, option), " taken back"] : bold(option));
  const outcome = answer || `None. ${inPlainWords(reason ?? "")}`;
  return h("li", {}, small(timeOf(unix_s)), " ", outcome, " ", small(`(${options.join(" / ")})`));
}

/** @param {HTMLElement} sides their options are as large as they can be, with every word whole and in view */
function fitted(sides) {
  const overflows = (/** @type {Element} */ box) =>
    box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1;
  new ResizeObserver(() => {
    for (let rem = 3.6; rem > 0.7; rem *= 0.9) {
      sides.style.setProperty("--options", `${rem}rem`);
      if (![...sides.querySelectorAll("section, li")].some(overflows)) return;
    }
  }).observe(sides);
  return sides;
}

/** @type {(round: Api.Schemas["Round"], close: () => void) => unknown} a class keeps its place, and the options move */
function roundScreen({ assignment, number, starts_in_s }, close) {
  const place = (/** @type {string} */ name) => Number(name === "right") - Number(name === "left");
  const classes = store.session?.classes.toSorted((one, other) => place(one) - place(other));
  const sides = classes?.map((name) => {
    const options = Object.keys(assignment).filter((option) => assignment[option] === name);
    const listing = h("ul", {}, ...options.map((option) => h("li", {}, option)));
    const title = h("h2", {}, `${ARROWS.get(name) ?? ""} ${name}`);
    return h("section", { "aria-label": name }, title, p(howToImagine(name)), listing);
  });
  const phase = h("p", { class: "phase", role: "status" }, "Find your answer");
  setTimeout(() => Object.assign(phase, { textContent: "Imagine now", className: "phase now" }), 1000 * starts_in_s);
  const footer = h(
    "footer",
    {},
    h("span", { role: "status" }, `Round ${number}`),
    pauseButton(),
    button("Stop (Esc)", close),
  );
  return [phase, fitted(h("div", { class: "sides" }, sides)), footer];
}

/**
 * Covers the screen while a question is open, and then shows its answer until it is closed. Closing it cancels.
 * @param {(options: string[]) => Promise<unknown>} ask
 */
export function questionScreen(ask) {
  let [shown, closed, cameLate, endedAtOnce] = ["", "", "", ""]; // the ids of questions
  const question = () => store.questions.find(({ id }) => id === shown);
  /** Also for Esc. */
  function close() {
    if (question() && !question()?.choice) cancel(shown);
    [shown, closed] = ["", shown];
    dialog.close();
  }

  /** @type {(headline: string, detail: string, actions?: unknown, tone?: string) => HTMLElement} */
  function message(headline, detail, actions, tone = "miss") {
    const texts = [h("div", { class: `cue ${tone}`, role: "status" }, headline), h("p", { class: "message" }, detail)];
    return h(
      "div",
      { class: "centre" },
      texts,
      row(actions, pauseButton(), button("Close (Esc)", close)),
      problemPlace(),
    );
  }
  function takeBack() {
    speak("Taken back."); // whoever heard the answer must hear this, even if the service is lost
    return change("POST", `${sessionPath}/questions/${shown}/take-back`);
  }
  function contents(own = question()) {
    if (!own) return message("No answer", "The session that had this question has ended.");
    const { round, choice, options, taken_back } = own;
    if (!choice && !store.online) return message("Wait", "The service cannot be reached.");
    if (!choice) return round && roundScreen(round, close);
    const again = button("Ask again", () => ask(options));
    if (!choice.option) return message("No answer", inPlainWords(choice.reason ?? ""), again);
    if (taken_back) return message("Taken back", `“${choice.option}” was not meant.`, again);
    const late = cameLate === shown ? " This answer came late." : "";
    const detail = `${counted(choice.rounds, "round")}, ${Math.round(choice.seconds)} s.${late}`;
    return message(choice.option, detail, [button("Take it back", takeBack), again], "hit");
  }

  hear("choice", ({ question, option, late, rounds }) => {
    if (late) cameLate = question;
    else if (option && question === shown) speak(option);
    else if (!rounds && question !== closed) endedAtOnce = question;
  });
  /** All that the contents depend on, except the time until the round. */
  const phase = (own = question()) => [
    shown,
    own?.round?.number,
    own?.choice?.seq,
    own?.taken_back,
    cameLate,
    store.online,
  ];
  const attributes = { class: "stage question", tabindex: -1, "aria-label": "Question", oncancel: close };
  const dialog = h("dialog", attributes, [keyed(phase, () => shown && contents())]);
  onRedraw(dialog, () => {
    if (!shown || (dialog.open && dialog.contains(document.activeElement))) return;
    dialog.showModal();
    dialog.focus(); // and not a button, which a stray key would press
  });
  return onRedraw(h("div", {}, dialog), () => {
    const [latest] = store.questions;
    if (latest && latest.id !== closed && (latest.choice ? latest.id === endedAtOnce : latest.round)) shown = latest.id;
  });
}
