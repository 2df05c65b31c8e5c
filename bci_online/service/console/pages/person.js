// @ts-check

import { askingButton, button, field, PRIMARY, thenGo } from "../controls.js";
import { h, keyed } from "../dom.js";
import { card, columns, empty, heading, notice, row, stack } from "../layout.js";
import { fileTables } from "../parts/file-tables.js";
import { keptText } from "../parts/kept-text.js";
import { askedEntry } from "../parts/question-screen.js";
import { desynchronisationPlots, progressPlot } from "../parts/results.js";
import { uploader } from "../parts/uploader.js";
import { change, fetched, get } from "../store.js";
import { beginSitting, pathOf } from "../study.js";

/** @type {(label: string, text: string, method: string, path: string) => HTMLElement[]} */
function notesBox(label, text, method, path) {
  const box = h("textarea", { rows: 2 });
  return [field(label, box), keptText(box, path, text, { method, path, body: (notes) => ({ notes }) })];
}

/** @param {string} code */
function removing(code) {
  const path = pathOf("participants", code);
  const bin = () => thenGo(() => change("DELETE", path).then(() => "people"));
  const erase = () => thenGo(() => change("POST", `${path}/erase`, { confirm: code }).then(() => "people"));
  const erasing = askingButton("Erase for good", `Erase every file of ${code}? That cannot be undone.`, erase);
  const cohorts = fetched(() => get("/participants/{code}/cohorts", code));
  const remark = (names = cohorts()?.join(", ")) =>
    notice(names && `These models have learnt from ${code}. After erasing, build or train them again: ${names}.`);
  const actions = row(button(`Move ${code} to the bin`, bin), erasing);
  return card("Remove this participant, with all their files", remark, actions);
}

/** @param {string} code */
export function person(code) {
  const path = pathOf("participants", code);
  const stored = fetched(() => Promise.all([get("/participants/{code}", code), get("/participants")]));
  const body = keyed(stored, (found) => {
    if (!found) return () => stored.isAwaited() && empty("Loading…");
    const [{ notes, days }, everyone] = found;
    const [tables, rhythms] = [fileTables(everyone, stored.again, code), desynchronisationPlots(days)];
    const dayCards = days.toReversed().map((day) => {
      const dayNotes = notesBox(`Notes on ${day.day}`, day.notes, "PUT", `${path}/days/${day.day}`);
      const asked = h("ul", { class: "log" }, day.questions.toReversed().map(askedEntry));
      return card(day.day, tables.table(day), day.questions.length > 0 && [h("h3", {}, "Questions"), asked], dayNotes);
    });
    const start = row(button("Start a sitting", () => beginSitting(code), PRIMARY));
    const about = card("", [start, notesBox("Notes", notes, "PATCH", path), uploader(() => code, stored.again)]);
    const top = [
      columns("", card("Progress", progressPlot(days)), about),
      rhythms && card("Desynchronisation", rhythms),
    ];
    return stack(top, dayCards, days.length > 0 && card("", tables.assigning), removing(code));
  });
  return [heading(code, "Runs, results and models, day by day."), body];
}
