// @ts-check
// Uploading recordings and models. The service files each under its day.

import { field, guarded } from "../controls.js";
import { h, when } from "../dom.js";
import { row } from "../layout.js";
import { slowApi } from "../store.js";
import { dayInput, daysOf, eachOnItsOwn, pathOf } from "../study.js";
import { fileOf, messageOf } from "../words.js";

/** @type {(file: File, name: string) => Promise<{ name: string }>} */
async function upload(file, name) {
  const modified = `?modified=${file.lastModified / 1000}`;
  const path = /\.bci$/i.test(name) ? pathOf("models", name) : pathOf("recordings", name) + modified;
  try {
    return await slowApi("PUT", path, file);
  } catch (error) {
    throw new Error(`${file.name} was not taken: ${messageOf(error)}`);
  }
}

/** @type {(part: string, run: string) => boolean} */
const isPartOf = (part, run) => part.replace(/\.(eeg|vmrk)$/i, ".vhdr") === run;

/**
 * @param {() => string | null} owner
 * @param {() => unknown} reload called once all files have come
 * @param {(name: string) => void} [onRun] told each run that has been uploaded
 */
export function uploader(owner, reload, onRun) {
  const [status, day] = [h("small", { role: "status" }), dayInput()];

  /** @type {(code: string | null, names: string[]) => Promise<void>} tells what has become of them */
  async function report(code, names) {
    const days = await daysOf(code);
    const isNew = (/** @type {{ name: string }} */ { name }) => names.some((own) => isPartOf(own, name));
    for (const run of days.flatMap(({ runs }) => runs.filter(isNew))) onRun?.(run.name);
    const others = days.flatMap((listed) => listed.others.filter(({ name }) => names.includes(name)));
    const remarks = others.map(({ name, note }) => `${fileOf(name)} is kept, but is no run. ${note}`);
    if (remarks.length) throw new Error(remarks.join(" "));
  }

  async function uploadAll() {
    const [picked, code] = [[...(input.files ?? [])], owner()];
    const place = code ? `${code}:${day.value || "recorded"}:` : "";
    input.value = "";
    if (code && !day.validity.valid) throw new Error("The day must lie between 2000 and today. Nothing was uploaded.");
    /** @type {string[]} */
    const names = [];
    const uploads = picked.map((chosen) => async () => {
      status.textContent = `Uploading ${chosen.name}…`;
      names.push((await upload(chosen, place + chosen.name)).name);
    });
    await eachOnItsOwn([...uploads, () => report(code, names)], (step) => step()).finally(() =>
      status.replaceChildren(),
    );
  }
  const input = h("input", { type: "file", multiple: true, onchange: guarded(() => uploadAll().finally(reload)) });
  const dayField = when(owner, field("Day, if not that of the recording", day));
  return [row(dayField, field("Upload recordings or models", input)), status];
}
