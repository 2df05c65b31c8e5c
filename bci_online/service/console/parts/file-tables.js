// @ts-check
// Listing recordings and models, and renaming, downloading, removing and assigning them.

/** @typedef {{ name: string, note?: string } & Partial<Api.Schemas["StoredRun"]>} Listed */

import { askingButton, button, field, form, options, route } from "../controls.js";
import { h } from "../dom.js";
import { row, small, table } from "../layout.js";
import { change } from "../store.js";
import { dayInput, download, eachOnItsOwn, pathOf } from "../study.js";
import { fileOf, messageOf, percent } from "../words.js";
import { doseInWords, itrsInWords, resultOf } from "./results.js";

const OF_RESULTS = ["Accuracy", "Guessing", "Bits/min, to decision / to next cue"];

/** @type {(path: string, file: string, reload: () => unknown) => HTMLElement} */
function fileActions(path, file, reload) {
  const place = h("span", { class: "actions" });
  /** The bin needs a little room, so on a full disk the file can only be erased. */
  async function remove() {
    try {
      await change("DELETE", path).finally(reload);
    } catch (error) {
      const erase = () => change("POST", `${path}/erase`).finally(reload);
      if (messageOf(error).includes("disk is full"))
        place.replaceChildren(askingButton("Erase for good", "For good?", erase));
      throw error;
    }
  }
  function askForName() {
    const input = h("input", { value: file, required: true, "aria-label": "New name" });
    const rename = () => change("PATCH", path, { file: input.value }).finally(reload);
    const parts = [input, h("button", {}, "Save"), button("Cancel", offer)];
    place.replaceChildren(form(rename, h("span", { class: "actions" }, parts)));
    input.select();
  }
  function offer() {
    const saving = button("Download", () => download(path, file));
    place.replaceChildren(button("Rename", askForName), saving, button("Remove", remove));
    return place;
  }
  return offer();
}

/** @param {Api.Result | undefined} result */
function resultCells(result) {
  if (!result) return ["", "", ""];
  const apart = result.not_counted > 0 && small(` (${result.not_counted} not counted)`);
  const dose = result.dose.stimulations > 0 && [h("br"), small(doseInWords(result.dose))];
  return [
    [`${percent(result.accuracy)} of ${result.trials}`, apart, dose],
    percent(result.chance_threshold),
    itrsInWords(result),
  ];
}

/**
 * Tables of files with tick boxes, and a form that gives the ticked ones to a participant.
 * @param {{ code: string }[]} participants
 * @param {() => unknown} reload called after each change
 * @param {string} [present] whose they are now. Only a participant's runs are shown with their results.
 */
export function fileTables(participants, reload, present) {
  /** @type {Map<string, HTMLInputElement>} by path */
  const boxes = new Map();
  const owner = h("select", {}, options([...participants.map(({ code }) => [code, code]), ["", "Nobody"]], present));
  const day = dayInput();
  function assign() {
    const ticked = [...boxes].filter(([, box]) => box.checked);
    if (!ticked.length) throw new Error("Tick one or more files first.");
    if (owner.value === present && !day.value) throw new Error("Choose another participant, or another day.");
    const moved = { participant: owner.value || null, day: day.value || null };
    return eachOnItsOwn(ticked, ([path]) => change("PATCH", path, moved)).finally(reload);
  }

  /** @type {(listed: Listed, kind: "run" | "model" | "no run") => unknown[]} */
  function rowOf(listed, kind) {
    const [{ name, note }, file, result] = [listed, fileOf(listed.name), resultOf(listed)];
    const path = `/files${pathOf(kind === "model" ? "models" : "recordings", name)}`;
    boxes.set(path, h("input", { type: "checkbox", "aria-label": `Tick ${file}` }));
    const href = `#${route(kind === "model" ? "review" : "files", name)}`;
    const title = kind === "no run" ? [file, h("br"), small(note)] : h("a", { href }, file);
    const cells = [boxes.get(path), title, result?.kind ?? kind, ...(present ? resultCells(result) : [])];
    return [...cells, fileActions(path, file, reload)];
  }

  const fields = [field("Give the ticked files to", owner), field("Day, if not the file's own", day)];
  return {
    assigning: form(assign, row(fields, h("button", {}, "Assign"))),
    /** @param {Record<"runs" | "models" | "others", Listed[]>} files */
    table({ runs, models, others }) {
      const rows = [
        ...runs.map((file) => rowOf(file, "run")),
        ...models.map((file) => rowOf(file, "model")),
        ...others.map((file) => rowOf(file, "no run")),
      ];
      const titles = ["", "File", "Kind", ...(present ? OF_RESULTS : []), ""];
      return rows.length > 0 && h("div", { class: "files" }, table(titles, rows));
    },
  };
}
