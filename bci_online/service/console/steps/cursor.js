// @ts-check
// The Cursor screen. The service runs and scores the task, so a reloaded page or a second tab shows the same run.

import { button, check, field, form, keptBox, link, numberInput, PRIMARY } from "../controls.js";
import { h, keyed, onRedraw, redraw, screenSignal, when } from "../dom.js";
import { card, columns, empty, heading, notice, p, problemPlace, row, soft, stack, table } from "../layout.js";
import { axesForm, endsOf } from "../parts/axes-form.js";
import { arrowKeys } from "../parts/steering.js";
import { pauseCommands, resumeButton } from "../pause.js";
import { change, clientFor, drafted, isPausing, isRunning, onSimulator, sessionPath, store } from "../store.js";
import { counted, fixed, howToImagine, inConsoleWords, percent } from "../words.js";

/** @import { Cursor } from "../../client.js" */

const VERDICTS = { hit: "✓ Hit", miss: "✕ Miss", cut: "Not counted" };
const path = `${sessionPath}/cursor`;
const stop = () => change("DELETE", path).catch(() => {}); // if this fails, the run ends once nobody shows it

function whyNot({ session } = store) {
  if (!store.online) return "The service cannot be reached.";
  if (session?.paused || isPausing()) return "Commands are paused.";
  return isRunning() ? session?.held && `Commands are ${session.held}.` : session?.reason;
}

/** @param {() => Cursor | undefined} latest */
function playingField(latest) {
  /** @type {(name: string, place: number[]) => SVGElement} */
  function target(name, [x, y]) {
    const state = () => (latest()?.target === name ? `target cued ${latest()?.verdict ?? ""}` : "target");
    const ring = h("circle", { cx: x, cy: -y, r: latest()?.radius });
    return h("g", { class: state }, ring, h("text", { x, y: -y }, name));
  }
  const targets = keyed(
    () => Object.entries(latest()?.targets ?? {}),
    (all) => all.map(([name, place]) => target(name, place)),
  );
  const [cx, cy] = [() => latest()?.position[0] ?? 0, () => -(latest()?.position[1] ?? 0)];
  const dot = h("circle", { class: "dot", r: 0.04, cx, cy });
  return h("svg", { viewBox: "-1.02 -1.02 2.04 2.04", "aria-hidden": "true" }, [targets, dot]);
}

/** Covers the screen while a run lasts. It listens only then, since the service cues nothing that nobody shows. */
function taskScreen() {
  /** @type {Cursor | undefined} */
  let latest;
  /** @type {ReturnType<typeof clientFor> | undefined} */
  let client;
  function instruction() {
    if (latest?.verdict && latest.target) return VERDICTS[latest.verdict];
    return inConsoleWords(whyNot() || (latest?.target ? `Now ${howToImagine(latest.target)}.` : "Relax."));
  }
  const isPaused = () => store.session?.paused || isPausing();
  const progress = h("span", { role: "status" }, () => latest?.trial && `Trial ${latest.trial} of ${latest.trials}`);
  const pausing = [when(isPaused, resumeButton("Resume")), when(() => !isPaused(), button("Pause (P)", pauseCommands))];
  const attributes = { class: "stage cursor", tabindex: -1, "aria-label": "Cursor task", oncancel: stop };
  const dialog = h("dialog", attributes, [
    h("p", { class: "phase", role: "status" }, instruction),
    playingField(() => latest),
    h("footer", {}, progress, problemPlace(), pausing, button("Stop (Esc)", stop)),
  ]);
  function open() {
    client = clientFor(["cursor"]);
    client.on("cursor", (event) => {
      latest = event;
      redraw(dialog);
    });
    dialog.showModal();
    dialog.focus(); // and not a button, which a stray key would press
  }
  function close() {
    client?.close();
    [client, latest] = [undefined, undefined];
    dialog.close();
  }
  screenSignal().addEventListener("abort", close);
  return onRedraw(h("div", {}, dialog), () => {
    if (store.cursor?.running && !client) open();
    else if (!store.cursor?.running && client) close();
  });
}

function results(score = store.cursor?.score) {
  if (!score) return empty("No trial has been decided yet.");
  const { own, chance, trials, not_counted } = score;
  const rows = [
    ["Hits", ...[own, chance].map((figures) => percent(figures.hit_rate))],
    ["Seconds to the target", ...[own, chance].map((figures) => fixed(figures.time_s))],
    ["Path efficiency", ...[own, chance].map((figures) => percent(figures.efficiency))],
  ];
  const apart = not_counted ? `, and ${not_counted} cut off and not counted` : "";
  return [
    p(`${counted(trials, "trial")} with ${store.cursor?.axes}${apart}.`),
    table(["", "This run", "Chance"], rows),
    soft("Chance is the same signal, from random moments towards random targets. Times and paths are those of hits."),
  ];
}

export function cursor() {
  const hasModel = () => store.session?.model;
  const trials = numberInput(1, 100, { step: 1, value: 5 });
  const learn = keptBox(drafted("learn in the cursor task", () => true));
  const start = () => change("POST", path, { trials_per_target: +trials.value, learn: learn.checked });
  const lack = () => whyNot() || (!store.session?.axes && "Choose an axis first.");
  const starter = h("button", { ...PRIMARY, disabled: () => Boolean(lack()) }, "Start the cursor task");
  const task = card("Task", [
    () => notice(lack() || null),
    form(start, row(field("Trials for each target", trials), starter), check(learn, "Learn from these trials")),
    problemPlace(),
  ]);
  const keys = arrowKeys(() => {
    const [x, y] = [endsOf(0), endsOf(1)];
    return { ArrowLeft: x.low, ArrowRight: x.high, ArrowDown: y.low, ArrowUp: y.high };
  });
  const lead = () =>
    `Steer to the target.${onSimulator() ? " The subject is simulated, and so are these figures." : ""}`;
  return [
    heading("Cursor", lead),
    when(() => !hasModel(), card("", empty("Choose a model first."), row(link("run", "Go to Run")))),
    when(
      hasModel,
      columns(
        "even",
        card("Axes", axesForm(), keys),
        stack(
          task,
          card("Result", () => results()),
        ),
      ),
    ),
    taskScreen(),
  ];
}
