import { LETTERS, learn } from "./language.js";

const url = new URLSearchParams(location.search).get("service") ?? "http://127.0.0.1:8000";
const { BciClient } = await import(`${url}/client.js`);
const client = new BciClient({ url, token: location.hash.slice(1) || undefined });
const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const [DELETE, DONE, LEAD_S] = [0.05, 0.05, Number(new URLSearchParams(location.search).get("lead") ?? 3)];
const optionFor = (letter) => (letter === " " ? "space" : letter);
let [classes, typed, spelling, timer] = [[], "", null, 0];

function say(text, isNow = false) {
  clearTimeout(timer);
  page.message.textContent = text;
  page.message.classList.toggle("now", isNow);
}

const element = (tag, ...children) => {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
};

function showRound({ assignment, starts_in_s }) {
  const optionsOf = (name) => Object.keys(assignment).filter((option) => assignment[option] === name);
  const side = (name) => element("section", element("h2", name), ...optionsOf(name).map((option) => element("span", option)));
  page.sides.replaceChildren(...classes.map(side));
  say("Find your letter");
  timer = setTimeout(() => say("Imagine now", true), 1000 * starts_in_s);
}

function priorAfter(predict) {
  const prior = Object.fromEntries(predict(typed).map((share, index) => [optionFor(LETTERS[index]), share]));
  return typed ? { ...prior, delete: DELETE, done: DONE } : prior;
}

function nextKeyOf(goal) {
  if (!goal.startsWith(typed)) return "delete";
  return goal === typed ? "done" : optionFor(goal[typed.length]);
}

/** Returns why it has ended. */
async function spell(predict, signal) {
  while (true) {
    if (!page.simulated.hidden) await client.request("PUT", "/simulator/answer", { option: nextKeyOf(page.goal.value.toLowerCase()) });
    const prior = priorAfter(predict);
    const { option, reason, late } = await client.ask(Object.keys(prior), { prior, leadS: LEAD_S, onRound: showRound, signal });
    page.sides.replaceChildren();
    say("");
    if (option === null || late) return `No letter (${reason ?? "it came too late"}). Start goes on from here.`;
    if (option === "done") return "Done.";
    typed = option === "delete" ? typed.slice(0, -1) : typed + (option === "space" ? " " : option);
    page.text.textContent = typed;
  }
}

page.setup.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (page.message.textContent === "Done.") page.text.textContent = typed = "";
  spelling = new AbortController();
  [page.setup.hidden, page.stop.hidden] = [true, false];
  const predict = learn((await page.file.files[0]?.text()) ?? "");
  say(await spell(predict, spelling.signal).catch((error) => error.message));
  page.sides.replaceChildren();
  [page.setup.hidden, page.stop.hidden, spelling] = [false, true, null];
});
page.stop.addEventListener("click", () => spelling?.abort());

function showState({ state, reason, paused }) {
  const wasReady = !page.start.disabled;
  page.start.disabled = state !== "running" || paused;
  if (page.start.disabled) say(paused ? "Commands are paused." : reason);
  else if (!wasReady && !spelling) say("Ready.");
}

client.on("hello", async (hello) => {
  ({ classes } = hello);
  const [simulator, session] = await Promise.all(["/simulator", "/sessions/default"].map((path) => client.request("GET", path)));
  page.simulated.hidden = !simulator.stream || session.connected?.name !== simulator.stream;
});
for (const type of ["hello", "status", "silence"]) client.on(type, showState);
