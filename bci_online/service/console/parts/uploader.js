// @ts-check
// Uploading recordings and models, and filing them under their day.

import { field, guarded } from "../controls.js";
import { h, when } from "../dom.js";
import { row } from "../layout.js";
import { api, slowApi } from "../store.js";
import { daysOf, eachOnItsOwn, pathOf } from "../study.js";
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

/**
 * @param {() => string | null} owner
 * @param {() => unknown} reload called once all files have come
 * @param {(name: string) => void} [onRun] told each run that has been uploaded
 */
export function uploader(owner, reload, onRun) {
  const [status, day] = [h("small", { role: "status" }), h("input", { type: "date" })];

  /**
   * Only now that all parts have come can a run be told from a part, and say when it was recorded.
   * @type {(code: string | null, names: string[], byOwnDay: boolean) => Promise<void>}
   */
  async function file(code, names, byOwnDay) {
    const isNew = (/** @type {{ name: string }} */ { name }) => names.includes(name);
    const runs = (await daysOf(code)).flatMap((listed) => listed.runs.filter(isNew));
    await eachOnItsOwn(runs, async (run) => {
      const filed = byOwnDay ? await api("PATCH", `/files${pathOf("recordings", run.name)}`, { day: "recorded" }) : run;
      onRun?.(/** @type {typeof run} */ (filed).name);
    });
    const others = (await daysOf(code)).flatMap((listed) => listed.others.filter(isNew));
    const remarks = others.map(({ name, note }) => `${fileOf(name)} is kept, but is no run. ${note}`);
    if (remarks.length) throw new Error(remarks.join(" "));
  }

  async function uploadAll() {
    const [picked, code, chosenDay] = [[...(input.files ?? [])], owner(), day.value];
    const place = code ? `${code}:${chosenDay || new Date().toLocaleDateString("sv")}:` : "";
    input.value = "";
    /** @type {string[]} */
    const names = [];
    const uploads = picked.map((chosen) => async () => {
      status.textContent = `Uploading ${chosen.name}…`;
      names.push((await upload(chosen, place + chosen.name)).name);
    });
    const filing = () => file(code, names, Boolean(code) && !chosenDay);
    await eachOnItsOwn([...uploads, filing], (step) => step()).finally(() => status.replaceChildren());
  }
  const input = h("input", { type: "file", multiple: true, onchange: guarded(() => uploadAll().finally(reload)) });
  const dayField = when(owner, field("Day, if not that of the recording", day));
  return [row(dayField, field("Upload recordings or models", input)), status];
}
