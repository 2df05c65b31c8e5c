// @ts-check
// The Ask screen. The service holds the questions, so a reloaded page or a second tab shows the same ones.

import { button, check, field, link, numberInput, PRIMARY } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { card, columns, empty, heading, notice, p, problemPlace, row, soft, stack } from "../layout.js";
import { keptText } from "../parts/kept-text.js";
import { askedEntry, cancel, inPlainWords, questionScreen } from "../parts/question-screen.js";
import { change, fetched, get, isRunning, onSimulator, recall, remember, sessionPath, store } from "../store.js";
import { pathOf } from "../study.js";
import { list } from "../words.js";

const NO_FIGURES = "This model has no figures for questions. Train it again to get them.";
const NOT_PRACTISED = "This model has not learnt from anyone, so what to expect is unknown. Practise first.";

// Leaving ends a question that this tab has asked. Another app's goes on.
addEventListener("hashchange", () => {
  const open = store.questions?.find(({ id, choice }) => id === recall("asked", "") && !choice);
  if (open && location.hash !== "#ask") cancel(open.id);
});

/** @param {HTMLTextAreaElement} box its list is kept with the participant, or without one, while the tab is open */
function keepOptions(box) {
  const code = store.session?.participant;
  if (!code) {
    box.value = recall("options", []).join("\n");
    return box.addEventListener("input", () => remember("options", list(box.value, "\n")));
  }
  const stored = fetched(async () => (await get("/participants/{code}", code)).options.join("\n"));
  const body = (/** @type {string} */ text) => ({ options: list(text, "\n") });
  const request = { method: "PATCH", path: pathOf("participants", code), body };
  return keyed(stored, (text) => text !== undefined && keptText(box, `options of ${code}`, text, request));
}

function expectation() {
  const inUse = () => store.session?.model;
  const model = fetched((name) => get("/models/{name}", name), inUse);
  return () => {
    const estimate = model()?.summary?.estimate;
    const verdict = model() && (estimate ? (estimate.questions_verdict ?? NO_FIGURES) : NOT_PRACTISED);
    return verdict?.includes("not yet usable") ? notice(verdict) : p(verdict);
  };
}

function whyNot({ session } = store) {
  if (session?.paused) return "Commands are paused. Resume them to ask.";
  return isRunning() ? session?.held && inPlainWords(session.held) : session?.reason;
}

export function ask() {
  const box = h("textarea", { rows: 6, placeholder: "water\nwindow\nmusic\nnurse" });
  const lead = numberInput(1, 20, { value: recall("lead", "3"), onchange: () => remember("lead", lead.value) });
  const onchange = () => remember("speak", aloud.checked);
  const aloud = h("input", { type: "checkbox", checked: recall("speak", false), onchange });
  const meant = h("input", { placeholder: "the first option" });

  /** @param {string[]} options */
  async function send(options) {
    if (onSimulator()) await change("PUT", "/simulator/answer", { option: meant.value.trim() || options[0] || null });
    /** @type {Api.Question} */
    const asked = await change("POST", `${sessionPath}/questions`, { options, lead_s: Number(lead.value) });
    remember("asked", asked.id);
  }

  const starter = { ...PRIMARY, disabled: () => Boolean(whyNot()) };
  const asking = card("", [
    () => notice(whyNot()),
    row(button("Ask yes or no", () => send(["yes", "no"]), starter)),
    [row(field("Options, one on each line", box)), keepOptions(box)],
    row(button("Ask from the list", () => send(list(box.value, "\n")), starter)),
    problemPlace(),
  ]);
  const simulated = when(onSimulator, field("The simulated subject means", meant));
  const settings = [row(field("Seconds to read each round", lead), simulated), check(aloud, "Speak the answer aloud")];
  const outlook = card("What to expect", expectation(), soft("From held-out trials, with 1.5 s to read each round."));
  const none = h("li", { class: "soft" }, "No question has been answered yet.");
  const entries = () => (store.asked.length ? store.asked.map(askedEntry) : none);
  const answers = card("Answers", h("ul", { class: "log" }, entries));
  return [
    heading("Ask", "Several rounds of imagery give one sure answer, or none."),
    when(() => !store.session?.model, card("", empty("Choose a model first."), row(link("run", "Go to Run")))),
    when(() => store.session?.model, columns("even", stack(asking, card("", settings)), stack(outlook, answers))),
    questionScreen(send),
  ];
}
