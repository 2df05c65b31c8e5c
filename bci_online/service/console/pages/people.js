// @ts-check

/** @import { OnLeave, Overview } from "../types.js" */

import {
  button,
  card,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  notice,
  redraw,
  route,
  row,
  soft,
  stack,
  table,
} from "../dom.js";
import { api, changeSession, store, watch } from "../store.js";
import { beginSitting } from "../study.js";

/** @param {Element} problem */
function newParticipant(problem) {
  const [code, notes] = [
    h("input", { required: true, placeholder: "P01", autocomplete: "off" }),
    h("textarea", { rows: 2 }),
  ];
  const onsubmit = guarded(problem, async () => {
    await api("POST", "/participants", { code: code.value.trim(), notes: notes.value });
    location.hash = route("people", code.value.trim());
  });
  return h(
    "form",
    { onsubmit },
    field("Code, never a name", code),
    field("Notes", notes),
    row(h("button", { class: "primary" }, "Add")),
  );
}

/** @param {OnLeave} onLeave */
export function people(onLeave) {
  const [problem, listing, sitting] = [notice(), h("div", {}, empty("Loading…")), h("div")];
  const filter = h("input", { type: "search", oninput: show });
  /** @type {Overview[]} */
  let everyone = [];

  function show() {
    const shown = everyone.filter(({ code }) => code.toLowerCase().includes(filter.value.toLowerCase()));
    const rows = shown.map(({ code, days, runs, models, last_day }) => [
      h("a", { href: `#${route("people", code)}` }, code),
      days,
      runs,
      models,
      last_day ?? "–",
      button(
        "Start a sitting",
        guarded(problem, () => beginSitting(code)),
      ),
    ]);
    const none = empty(everyone.length ? "No code matches." : "There is no participant yet.");
    fill(listing, rows.length ? table(["Code", "Days", "Runs", "Models", "Last day", ""], rows) : none);
  }

  const end = guarded(problem, () => changeSession({ participant: null }));
  /** @param {string | null | undefined} code */
  const present = (code) =>
    code
      ? [h("p", {}, `New runs and models belong to ${code}.`), row(button("End the sitting", end))]
      : soft("No participant is chosen. New runs and models are listed under Files.");
  onLeave(watch(() => redraw(sitting, store.session?.participant, present)));
  guarded(problem, async () => {
    everyone = await api("GET", "/participants");
    show();
  })();
  return [
    heading(
      "People",
      "A sitting brings back a participant's stream and last model. Changing participant pauses commands.",
    ),
    problem,
    h(
      "div",
      { class: "columns" },
      card("Participants", field("Find", filter), listing),
      stack(card("Now", sitting), card("New participant", newParticipant(problem))),
    ),
  ];
}
