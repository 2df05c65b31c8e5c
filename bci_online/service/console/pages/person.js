// @ts-check

/** @import { Day, OnLeave, Overview, Participant } from "../types.js" */
/** @import { Page } from "../parts/file-actions.js" */

import {
  askingButton,
  button,
  card,
  empty,
  field,
  fill,
  guarded,
  h,
  heading,
  notice,
  percent,
  route,
  row,
  stack,
  table,
} from "../dom.js";
import { assigning, fileActions, uploader } from "../parts/file-actions.js";
import { keepAsTyped } from "../parts/kept-text.js";
import { desynchronisationPlots, itrsInWords, progressPlot, resultOf } from "../parts/results.js";
import { api } from "../store.js";
import { beginSitting, pathOf } from "../study.js";
import { fileOf } from "../words.js";

/**
 * @param {string} label
 * @param {string} text
 * @param {string} method
 * @param {string} path
 * @param {Page & { onLeave: OnLeave }} page
 */
function notesBox(label, text, method, path, page) {
  const box = h("textarea", { rows: 2 });
  return [field(label, box), keepAsTyped(box, path, text, { method, path, body: (notes) => ({ notes }) }, page)];
}

/**
 * @param {Day} day
 * @param {ReturnType<typeof assigning>} assign
 * @param {Page} page
 */
function filesOfDay({ runs, models, others }, assign, page) {
  const runRows = runs.map((run) => {
    const [name, shown] = [run.name, resultOf(run)];
    return [
      assign.box("recordings", name),
      h("a", { href: `#${route("files", name)}` }, fileOf(name)),
      shown?.kind ?? "run",
      shown && [
        `${percent(shown.accuracy)} of ${shown.trials}`,
        shown.not_counted ? h("small", {}, ` (${shown.not_counted} not counted)`) : null,
      ],
      shown && percent(shown.chance_threshold),
      shown && itrsInWords(shown),
      fileActions("recordings", name, page),
    ];
  });
  const modelRows = models.map(({ name }) => [
    assign.box("models", name),
    h("a", { href: `#${route("review", name)}` }, fileOf(name)),
    ...["model", "", "", ""],
    fileActions("models", name, page),
  ]);
  const otherRows = others.map(({ name, note }) => [
    assign.box("recordings", name),
    [fileOf(name), h("br"), h("small", {}, note)],
    ...["no run", "", "", ""],
    fileActions("recordings", name, page),
  ]);
  const rows = [...runRows, ...modelRows, ...otherRows];
  return (
    rows.length > 0 &&
    table(["", "File", "Kind", "Accuracy", "Guessing", "Bits/min, to decision / to next cue", ""], rows)
  );
}

/**
 * @param {string} code
 * @param {Element} problem
 */
function removing(code, problem) {
  const path = pathOf("participants", code);
  /** @param {() => Promise<unknown>} act */
  const thenLeave = (act) =>
    guarded(problem, async () => {
      await act();
      location.hash = "people";
    });
  const erase = thenLeave(() => api("POST", `${path}/erase`, { confirm: code }));
  return row(
    button(
      `Move ${code} to the bin`,
      thenLeave(() => api("DELETE", path)),
    ),
    askingButton("Erase for good", `Erase every file of ${code}? That cannot be undone.`, erase),
  );
}

/**
 * @param {OnLeave} onLeave
 * @param {string} code
 */
export function person(onLeave, code) {
  const [problem, body, path] = [notice(), h("div", {}, empty("Loading…")), pathOf("participants", code)];
  const page = { problem, reload, onLeave };

  async function reload() {
    const [{ notes, days }, everyone] = /** @type {[Participant, Overview[]]} */ (
      await Promise.all([api("GET", path), api("GET", "/participants")])
    );
    const assign = assigning(everyone, page, code);
    const dayCards = days.toReversed().map((day) => {
      const dayNotes = notesBox(`Notes on ${day.day}`, day.notes, "PUT", `${path}/days/${day.day}`, page);
      return card(day.day, filesOfDay(day, assign, page), dayNotes);
    });
    const about = card(
      "",
      row(
        button(
          "Start a sitting",
          guarded(problem, () => beginSitting(code)),
          true,
        ),
      ),
      notesBox("Notes", notes, "PATCH", path, page),
      uploader(() => code, page),
    );
    const rest = [
      days.length > 0 && card("", assign.form),
      card("Remove this participant, with all their files", removing(code, problem)),
    ];
    const rhythms = desynchronisationPlots(days);
    const top = h("div", { class: "columns" }, card("Progress", progressPlot(days)), about);
    fill(body, stack(top, rhythms && card("Desynchronisation", rhythms), dayCards, rest));
  }

  guarded(problem, () => reload().finally(() => body.querySelector(":scope > .empty")?.remove()))();
  return [heading(code, "Runs, results and models, day by day."), problem, body];
}
