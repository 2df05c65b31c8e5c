// @ts-check
// Renaming, downloading, removing, assigning and uploading recordings and models.

/** @import { Kind, Overview, StoredFile } from "../types.js" */

import { askingButton, button, field, fill, guarded, h, messageOf, options, row } from "../dom.js";
import { api, slowApi } from "../store.js";
import { daysOf, download, pathOf } from "../study.js";
import { fileOf } from "../words.js";

/** @typedef {{ problem: Element, reload: () => Promise<unknown> }} Page */

/**
 * @param {Page} page
 * @param {() => Promise<unknown>} act
 */
export const thenReload = ({ problem, reload }, act) => guarded(problem, () => act().finally(reload));

/**
 * One that is refused holds up none of the others. All refusals are thrown together at the end.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => Promise<unknown>} act
 */
async function eachOnItsOwn(items, act) {
  /** @type {string[]} */
  const refusals = [];
  for (const item of items) await act(item).catch((error) => refusals.push(messageOf(error)));
  if (refusals.length) throw new Error([...new Set(refusals)].join(" "));
}

const today = () => new Date().toLocaleDateString("sv");

/**
 * @param {Kind} kind
 * @param {string} name
 * @param {Page} page
 */
export function fileActions(kind, name, page) {
  const [path, place] = [`/files${pathOf(kind, name)}`, h("span", { class: "actions" })];
  const offer = () =>
    fill(
      place,
      button("Rename", askForName),
      button(
        "Download",
        guarded(page.problem, () => download(path, fileOf(name))),
      ),
      button("Remove", guarded(page.problem, remove)),
    );
  /** The bin needs a little room, so on a full disk the file can only be erased. */
  async function remove() {
    try {
      await api("DELETE", path);
    } catch (error) {
      const erase = thenReload(page, () => api("POST", `${path}/erase`));
      if (messageOf(error).includes("disk is full")) fill(place, askingButton("Erase for good", "For good?", erase));
      else await page.reload();
      throw error;
    }
    await page.reload();
  }
  function askForName() {
    const input = h("input", { value: fileOf(name), required: true, "aria-label": "New name" });
    const onsubmit = thenReload(page, () => api("PATCH", path, { file: input.value }));
    fill(place, h("form", { onsubmit, class: "actions" }, input, h("button", {}, "Save"), button("Cancel", offer)));
    input.select();
  }
  return offer();
}

/**
 * Tick boxes for files, and a form that gives the ticked ones to a participant.
 * @param {Overview[]} participants
 * @param {Page} page
 * @param {string} [present] whose they are now
 */
export function assigning(participants, page, present) {
  /** @type {{ box: HTMLInputElement, path: string }[]} */
  const boxes = [];
  const owner = h("select", {}, options([...participants.map(({ code }) => [code, code]), ["", "Nobody"]], present));
  const day = h("input", { type: "date" });
  const onsubmit = thenReload(page, async () => {
    const ticked = boxes.filter(({ box }) => box.checked);
    if (!ticked.length) throw new Error("Tick one or more files first.");
    if (owner.value === present && !day.value) throw new Error("Choose another participant, or another day.");
    const change = { participant: owner.value || null, day: day.value || null };
    await eachOnItsOwn(ticked, ({ path }) => api("PATCH", path, change));
  });
  return {
    form: h(
      "form",
      { onsubmit },
      row(
        field("Give the ticked files to", owner),
        field("Day, if not the file's own", day),
        h("button", {}, "Assign"),
      ),
    ),
    /** @type {(kind: Kind, name: string) => HTMLInputElement} */
    box(kind, name) {
      const box = h("input", { type: "checkbox", "aria-label": `Tick ${fileOf(name)}` });
      boxes.push({ box, path: `/files${pathOf(kind, name)}` });
      return box;
    },
  };
}

/**
 * @param {File} file
 * @param {string} name
 */
function upload(file, name) {
  const path = /\.bci$/i.test(name)
    ? pathOf("models", name)
    : `${pathOf("recordings", name)}?modified=${file.lastModified / 1000}`;
  return slowApi("PUT", path, file).catch((error) => {
    throw new Error(`${file.name} was not taken: ${messageOf(error)}`);
  });
}

/**
 * @param {() => string | null | undefined} owner
 * @param {Page} page
 * @param {(name: string) => void} [onRun] told each run that has been uploaded
 */
export function uploader(owner, page, onRun) {
  const [status, day] = [h("small", { role: "status" }), h("input", { type: "date" })];

  /**
   * Only now that all parts have come can a run be told from a part, and say when it was recorded.
   * @param {string | null | undefined} code
   * @param {string[]} names
   * @param {boolean} byOwnDay
   */
  async function file(code, names, byOwnDay) {
    const days = await daysOf(code);
    const isNew = (/** @type {StoredFile} */ { name }) => names.includes(name);
    await eachOnItsOwn(
      days.flatMap((listed) => listed.runs.filter(isNew)),
      async ({ name }) => {
        /** @type {{ name: string }} */
        const filed = byOwnDay
          ? await api("PATCH", `/files${pathOf("recordings", name)}`, { day: "recorded" })
          : { name };
        onRun?.(filed.name);
      },
    );
    const others = (await daysOf(code)).flatMap((listed) => listed.others.filter(isNew));
    const remarks = others.map(({ name, note }) => `${fileOf(name)} is kept, but is no run. ${note}`);
    if (remarks.length) throw new Error(remarks.join(" "));
  }

  const onchange = thenReload(page, async () => {
    const [picked, code, chosenDay] = [[...(input.files ?? [])], owner(), day.value];
    input.value = "";
    /** @type {string[]} */
    const names = [];
    const uploads = picked.map((chosen) => async () => {
      status.textContent = `Uploading ${chosen.name}…`;
      const name = code ? `${code}:${chosenDay || today()}:${chosen.name}` : chosen.name;
      names.push(/** @type {StoredFile} */ (await upload(chosen, name)).name);
    });
    const filing = () => file(code, names, Boolean(code) && !chosenDay);
    await eachOnItsOwn([...uploads, filing], (step) => step()).finally(() => fill(status));
  });
  const input = h("input", { type: "file", multiple: true, onchange });
  const dayField = owner() && field("Day, if not that of the recording", day);
  return [row(dayField, field("Upload recordings or models", input)), status];
}
