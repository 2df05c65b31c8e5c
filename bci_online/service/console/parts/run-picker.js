// @ts-check
// Ticking the runs to train on, among one owner's files at a time.

/** @import { Inspection, Overview, Participant, StoredFile } from "../types.js" */

import { check, empty, field, fill, guarded, h, options, soft } from "../dom.js";
import { api, slowApi, store } from "../store.js";
import { ownCalibration, ownerOf, pathOf } from "../study.js";
import { counted, fileOf } from "../words.js";
import { uploader } from "./file-actions.js";

const MOST_MARKERS_NAMED = 6;

/** @param {Inspection} run */
function contentsInWords({ eeg_channels, duration_s, markers, guessed_classes }) {
  const cues = Object.values(guessed_classes).flat();
  const counts = (cues.length ? cues : Object.keys(markers)).map((text) => `${markers[text]} ${text}`);
  const more = counts.length > MOST_MARKERS_NAMED ? ", …" : "";
  return `${counted(eeg_channels.length, "channel")}, ${Math.round(duration_s)} s: ${counts.slice(0, MOST_MARKERS_NAMED).join(", ") || "no markers"}${more}`;
}

/**
 * @param {Element} problem
 * @param {(runs: Inspection[]) => void} onChange told what the ticked runs hold, as far as they have been read
 */
export function runPicker(problem, onChange) {
  const chosen = new Set(ownCalibration()?.files);
  /** @type {Map<string, Inspection>} */
  const known = new Map();
  /** @type {Map<string, HTMLElement>} */
  const details = new Map();
  const [listing, uploading, count] = [h("div", { class: "scrolls" }, empty("Loading…")), h("div"), soft()];
  const owner = h("select", { onchange: guarded(problem, reload) });

  function changed() {
    const owners = new Set([...chosen].map((name) => ownerOf(name) ?? "nobody"));
    fill(count, chosen.size > 0 && `Ticked: ${counted(chosen.size, "run")} of ${[...owners].join(" and ")}.`);
    onChange([...chosen].flatMap((name) => known.get(name) ?? []));
  }

  async function readTicked() {
    changed();
    for (const name of chosen) {
      if (!known.has(name)) details.get(name)?.replaceChildren("Reading…");
      const run = known.get(name) ?? /** @type {Inspection} */ (await slowApi("GET", pathOf("recordings", name)));
      known.set(name, run);
      details.get(name)?.replaceChildren(contentsInWords(run));
      changed();
    }
  }

  /** @param {StoredFile} file */
  function entry({ name, size_bytes }) {
    const onchange = guarded(problem, () => {
      if (box.checked) chosen.add(name);
      else chosen.delete(name);
      return readTicked();
    });
    const box = h("input", { type: "checkbox", checked: chosen.has(name), onchange });
    details.set(name, h("small", {}, `${(size_bytes / 1e6).toFixed(1)} MB`));
    return check(box, h("div", {}, fileOf(name), h("br"), details.get(name)));
  }

  async function reload() {
    const asked = owner.value;
    /** @type {{ day: string, runs: StoredFile[] }[]} */
    const days = owner.value
      ? /** @type {Participant} */ (await api("GET", pathOf("participants", owner.value))).days.toReversed()
      : [{ day: "", runs: await api("GET", "/recordings") }];
    if (asked !== owner.value) return; // another owner was chosen meanwhile
    const listed = new Set(days.flatMap((listing) => listing.runs.map((run) => run.name)));
    for (const name of chosen) if ((ownerOf(name) ?? "") === owner.value && !listed.has(name)) chosen.delete(name);
    const sections = days.map(({ day, runs }) => runs.length > 0 && [day && h("h3", {}, day), runs.map(entry)]);
    fill(listing, listed.size ? sections : empty("There are no recordings here yet. Calibrate, or upload some."));
    fill(
      uploading,
      uploader(
        () => owner.value,
        { problem, reload },
        (name) => chosen.add(name),
      ),
    );
    await readTicked();
  }

  guarded(problem, async () => {
    /** @type {Overview[]} */
    const everyone = await api("GET", "/participants");
    fill(
      owner,
      options([["", "Nobody's files"], ...everyone.map(({ code }) => [code, code])], store.session?.participant),
    );
    whose.hidden = !everyone.length;
    await reload();
  })();
  const whose = field("Whose runs", owner);
  return { elements: [whose, listing, count, uploading], chosen };
}

/**
 * The runs of the latest day are today's, and the others count as earlier.
 * @param {Set<string>} chosen
 */
export function byDay(chosen) {
  const dayOf = (/** @type {string} */ name) => (ownerOf(name) ? name.split(":")[1] : "");
  const names = [...chosen].sort(new Intl.Collator("en", { numeric: true }).compare);
  const latest = names.map(dayOf).sort().at(-1);
  const isEarlier = (/** @type {string} */ name) => dayOf(name) !== "" && dayOf(name) !== latest;
  return { recordings: names.filter((name) => !isEarlier(name)), earlier: names.filter(isEarlier) };
}
