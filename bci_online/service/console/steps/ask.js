// @ts-check
// The Ask screen. The service holds the question, so a reloaded page or a second tab shows the one that is open.

/** @import { Choice, Round } from "../../client.js" */
/** @import { Model, OnLeave, Participant, Question } from "../types.js" */

import {
  button,
  card,
  check,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  link,
  messageOf,
  notice,
  numberInput,
  redraw,
  row,
  soft,
  stack,
} from "../dom.js";
import { keepAsTyped } from "../parts/kept-text.js";
import { inPlainWords, QuestionScreen } from "../parts/question-screen.js";
import { api, client, onSimulator, recall, remember, sessionPath, store, watch } from "../store.js";
import { pathOf } from "../study.js";
import { inConsoleWords } from "../words.js";

const QUESTIONS = `${sessionPath}/questions`;
const ASKED_HERE = "asked"; // the id of the last question that this tab has asked

/** @param {string} text */
function speak(text) {
  if (!recall("speak", false) || !globalThis.speechSynthesis) return;
  speechSynthesis.cancel();
  speechSynthesis.speak(new SpeechSynthesisUtterance(text));
}

/**
 * Shows the session's questions as they go, and lists their answers. Returns the list.
 * @param {OnLeave} onLeave
 * @param {Element} problem
 * @param {(options: string[]) => Promise<unknown>} ask
 */
function followQuestions(onLeave, problem, ask) {
  /** @type {Round | null} the latest of the question that is open */
  let open = null;
  const answers = h("ul", { class: "log" });
  const cancel = guarded(problem, () => {
    const question = open?.question;
    open = null;
    return question && api("DELETE", `${QUESTIONS}/${question}`);
  });
  const screen = new QuestionScreen(cancel);

  /** @param {Round} round */
  function showRound(round) {
    open = round;
    screen.showRound(round, store.session?.classes ?? []);
  }

  /** @param {Choice} choice */
  function showChoice(choice) {
    if (choice.question !== open?.question) {
      if (!choice.rounds && !choice.late) screen.showChoice(choice, []); // it ended before its first round
      return;
    }
    const options = Object.keys(open.assignment);
    open = null;
    const entry = h("li", {}, choice.option ? h("b", {}, choice.option) : `None. ${inPlainWords(choice.reason ?? "")}`);
    const again = button("Ask again", () =>
      ask(options).catch((error) => screen.showMessage("Not asked", messageOf(error), [])),
    );
    function takeBack() {
      fill(entry, h("s", {}, choice.option), " taken back");
      screen.showMessage("Taken back", `“${choice.option}” was not meant.`, [again]);
      speak("Taken back.");
      api("POST", `${sessionPath}/markers`, { text: `taken back ${choice.question}` }).catch(() => {}); // for the recording
    }
    if (choice.option && choice.late) entry.append(" (late)");
    answers.prepend(entry);
    screen.showChoice(choice, [choice.option && button("Take it back", takeBack), again]);
    if (choice.option && !choice.late) speak(choice.option);
  }

  const catchUp = guarded(problem, async () => {
    if (!store.session) return;
    const before = open;
    /** @type {Question[]} */
    const questions = await api("GET", QUESTIONS);
    const last = questions.at(-1);
    if (open !== before) return;
    if (last?.choice) showChoice(last.choice);
    else if (last?.round) showRound(last.round);
    if (open && open.question !== last?.id) showLost();
  });

  function showLost() {
    open = null;
    screen.showMessage("No answer", "The session that had this question has ended.", []);
  }

  onLeave(watch(() => open && store.online && !store.session && showLost()));
  onLeave(client.on("round", showRound));
  onLeave(client.on("choice", showChoice));
  onLeave(client.on("hello", () => catchUp()));
  onLeave(client.on("silence", () => open && screen.showMessage("Wait", "The service cannot be reached.", [])));
  onLeave(() => {
    if (open?.question === recall(ASKED_HERE)) cancel(); // another app's goes on
    screen.remove();
  });
  catchUp();
  return answers;
}

/**
 * The list is kept with the participant, or without one, for as long as the tab is open.
 * @param {OnLeave} onLeave
 * @param {Element} problem
 */
function optionList(onLeave, problem) {
  const code = store.session?.participant;
  const box = h("textarea", { rows: 6, placeholder: "water\nwindow\nmusic\nnurse" });
  const linesOf = (/** @type {string} */ text) => text.split("\n").flatMap((line) => line.trim() || []);
  guarded(problem, async () => {
    if (!code) {
      box.addEventListener("input", () => remember("options", linesOf(box.value)));
      box.value = recall("options", []).join("\n");
      return;
    }
    const path = pathOf("participants", code);
    /** @type {Participant} */
    const { options } = await api("GET", path);
    const request = { method: "PATCH", path, body: (/** @type {string} */ text) => ({ options: linesOf(text) }) };
    box.after(keepAsTyped(box, `options of ${code}`, options.join("\n"), request, { problem, onLeave }));
  })();
  return { box, options: () => linesOf(box.value) };
}

/** @param {OnLeave} onLeave */
function expectation(onLeave) {
  const place = h("div");
  /** @param {string} name */
  async function show(name) {
    /** @type {Model} */
    const { summary } = await api("GET", pathOf("models", name));
    const verdict =
      summary?.estimate?.questions_verdict ?? "This model has no figures for questions. Train it again to get them.";
    if (name === store.session?.model)
      fill(place, verdict.includes("not yet usable") ? notice(verdict) : h("p", {}, verdict));
  }
  onLeave(watch(() => redraw(place, store.session?.model, (name) => void (name && show(name).catch(() => {})))));
  return place;
}

/** @param {OnLeave} onLeave */
export function ask(onLeave) {
  const [problem, whyNot] = [notice(), notice()];
  const { box, options } = optionList(onLeave, problem);
  const lead = Object.assign(numberInput(1, 20), {
    value: recall("lead", "3"),
    onchange: () => remember("lead", lead.value),
  });
  /** @type {HTMLInputElement} */
  const aloud = h("input", {
    type: "checkbox",
    checked: recall("speak", false),
    onchange: () => remember("speak", aloud.checked),
  });
  const meant = h("input", { placeholder: "the first option" });

  /** @param {string[]} texts */
  async function send(texts) {
    if (onSimulator()) await api("PUT", "/simulator/answer", { option: meant.value.trim() || texts[0] || null });
    /** @type {Question} */
    const asked = await api("POST", QUESTIONS, { options: texts, lead_s: Number(lead.value) });
    remember(ASKED_HERE, asked.id);
  }

  const starters = [
    button(
      "Ask yes or no",
      guarded(problem, () => send(["yes", "no"])),
      true,
    ),
    button(
      "Ask from the list",
      guarded(problem, () => send(options())),
      true,
    ),
  ];
  const simulated = field("The simulated subject means", meant);
  const form = card(
    "",
    whyNot,
    row(starters[0]),
    row(field("Options, one on each line", box)),
    row(starters[1]),
    problem,
  );
  const settings = card(
    "",
    row(field("Seconds to read each round", lead), simulated),
    check(aloud, "Speak the answer aloud"),
  );
  const outlook = card(
    "What to expect",
    expectation(onLeave),
    soft("From held-out trials, with 1.5 s to read each round."),
  );
  const side = stack(outlook, card("Answers", followQuestions(onLeave, problem, send)));
  const body = h("div", { class: "columns even" }, stack(form, settings), side);
  const missing = card("", empty("Choose a model first."), row(link("run", "Go to Run")));
  onLeave(
    watch(() => {
      const { session } = store;
      [missing.hidden, body.hidden, simulated.hidden] = [Boolean(session?.model), !session?.model, !onSimulator()];
      const trouble = session?.state === "running" ? session.held && inPlainWords(session.held) : session?.reason;
      whyNot.textContent = session?.paused ? "Commands are paused. Resume them to ask." : inConsoleWords(trouble ?? "");
      for (const starter of starters) starter.disabled = Boolean(whyNot.textContent);
    }),
  );
  return [heading("Ask", "Several rounds of imagery give one sure answer, or none."), missing, body];
}
