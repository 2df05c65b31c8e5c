// @ts-check
// Where the ticked runs' cues come from: one of their own sources, a table beside them, or their files' names.

/** @typedef {{ contents: () => Api.Inspection[], tables: () => string[], ticked: () => string[] }} Runs */

import { field, picker } from "../controls.js";
import { h, when } from "../dom.js";
import { small } from "../layout.js";
import { drafted } from "../store.js";
import { fileOf } from "../words.js";

const [TABLE, BY_NAME] = ["\ttable ", "path"]; // no source has a tab in its name

/** @param {string} name */
export const stemOf = (name) => fileOf(name).replace(/\.\w+(\.gz|\.zip)?$/, "");

export function cueSource() {
  const [source, labelCue] = [drafted("source", () => ""), drafted("label cue", () => "")];
  const table = () => (source.get().startsWith(TABLE) ? source.get().slice(TABLE.length) : null);
  const isByName = () => source.get() === BY_NAME;

  /** @param {string[]} ticked a table that is named after one of these runs stands for each run's own */
  function reading(ticked) {
    const name = table();
    if (!name) return null;
    const stems = ticked.map(stemOf).filter((stem) => fileOf(name).includes(stem));
    const stem = stems.sort((one, other) => other.length - one.length)[0];
    const markerFile = stem && ticked.length > 1 ? fileOf(name).replace(stem, "{stem}") : name;
    return { marker_file: markerFile, ...(labelCue.get() && { label_cue: labelCue.get() }) };
  }

  /** @param {Runs} runs */
  function elements(runs) {
    const own = () =>
      new Set(table() ? [] : runs.contents().flatMap((run) => run.marker_sources.map(({ name }) => name)));
    const tables = () => new Set([...runs.tables(), table() ?? []].flat());
    const choices = () => [
      ["", "Automatic"],
      ...[...own()].map((name) => [name, name]),
      ...[...tables()].map((name) => [TABLE + name, `The table ${fileOf(name)}`]),
      [BY_NAME, "The files' names: each is one trial"],
    ];
    /** @type {HTMLInputElement} */
    const cue = h("input", { placeholder: "783", value: labelCue.get, onchange: () => labelCue.set(cue.value.trim()) });
    const ofLabels = [
      field("Marker that each label belongs to", cue),
      small("Only for a list of labels without times."),
    ];
    return [field("Cues from", picker(choices, source.get, source.set)), when(table, ofLabels)];
  }

  const track = () => (table() ? "" : source.get());
  const request = (/** @type {string[]} */ ticked) => ({ markers: track() || null, ...reading(ticked) });
  return { elements, request, reading, track, isByName };
}
