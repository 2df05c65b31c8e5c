// @ts-check
// Renaming, downloading, removing, assigning and uploading recordings and models.

/** @import { Kind, Overview } from "../types.js" */

import { askingButton, button, field, fill, guarded, h, messageOf, options, row } from "../dom.js";
import { api, slowApi } from "../store.js";
import { download, pathOf } from "../study.js";
import { fileOf } from "../words.js";

/** @typedef {{ problem: Element, reload: () => Promise<unknown> }} Page */

/**
 * @param {Page} page
 * @param {() => Promise<unknown>} act
 */
export const thenReload = ({ problem, reload }, act) => guarded(problem, () => act().finally(reload));

export const today = () => new Date().toLocaleDateString("sv");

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
 */
export function assigning(participants, page) {
  /** @type {{ box: HTMLInputElement, path: string }[]} */
  const boxes = [];
  const owner = h("select", {}, options([...participants.map(({ code }) => [code, code]), ["", "Nobody"]]));
  const day = h("input", { type: "date" });
  const onsubmit = thenReload(page, async () => {
    const ticked = boxes.filter(({ box }) => box.checked);
    if (!ticked.length) throw new Error("Tick one or more files first.");
    for (const { path } of ticked)
      await api("PATCH", path, { participant: owner.value || null, day: day.value || null });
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
 * @param {() => string | null | undefined} owner
 * @param {Page} page
 * @param {(name: string) => void} [onUploaded]
 */
export function uploader(owner, page, onUploaded) {
  const [status, day] = [h("small", { role: "status" }), h("input", { type: "date", value: today(), required: true })];
  const onchange = thenReload(page, async () => {
    const picked = [...(input.files ?? [])];
    input.value = "";
    const refusals = [];
    for (const file of picked) {
      status.textContent = `Uploading ${file.name}…`;
      const name = owner() ? `${owner()}:${day.value || today()}:${file.name}` : file.name;
      try {
        await slowApi("PUT", pathOf(/\.bci$/i.test(name) ? "models" : "recordings", name), file);
        onUploaded?.(name);
      } catch (error) {
        refusals.push(`${file.name} was not taken: ${/** @type {Error} */ (error).message}`);
      }
    }
    status.textContent = "";
    if (refusals.length) throw new Error(refusals.join(" "));
  });
  const input = h("input", { type: "file", multiple: true, onchange });
  return [row(owner() && field("Day of the upload", day), field("Upload recordings or models", input)), status];
}
