// @ts-check
// Saying what the ticked runs' markers mean, and which of their channels to use.

/** @import { Inspection } from "../types.js" */

import { check, empty, field, h, options, redraw, table } from "../dom.js";

const USUAL_CLASSES = ["left", "right", "feet", "tongue", "hands", "grasp", "rest"];
const [START, END] = ["\tstart", "\tend"]; // no class has a tab in its name
const MOST_MARKERS = 60;

/** @param {Record<string, string[]>} classes */
const classByMarker = (classes) =>
  Object.entries(classes).flatMap(([name, markers]) => markers.map((text) => [text, name]));

/** @param {Record<string, string[]>} planned the classes of the calibration that was just recorded */
export function markerPicker(planned) {
  const element = h("div", { class: "scrolls" });
  const source = h("select");
  const sourceField = field("Cues from", source);
  /** @type {Map<string, string>} what the user has picked */
  const picked = new Map();
  /** @type {Map<string, string>} */
  let meanings = new Map();

  /** @param {[string, number]} marker */
  function rowOf([text, count]) {
    const names = new Set(
      [meanings.get(text) ?? "", ...USUAL_CLASSES, text].filter((name) => ![START, END, ""].includes(name)),
    );
    const choices = [
      ["", "Not a cue"],
      ...[...names].map((name) => [name, `Cue for ${name}`]),
      [START, "Imagery starts here"],
      [END, "Imagery ends here"],
    ];
    const onchange = () => {
      for (const map of [picked, meanings]) map.set(text, select.value);
    };
    const select = h("select", { "aria-label": `Meaning of ${text}`, onchange }, options(choices, meanings.get(text)));
    return [text, count, select];
  }

  /** @param {Inspection[]} runs */
  function show(runs) {
    /** @type {Map<string, number>} */
    const counts = new Map();
    for (const [text, count] of runs.flatMap((run) => Object.entries(run.markers)))
      counts.set(text, (counts.get(text) ?? 0) + count);
    const guessed = new Map(
      /** @type {[string, string][]} */ ([
        ...runs.flatMap((run) => classByMarker(run.guessed_classes)),
        ...classByMarker(planned),
        ...picked,
      ]),
    );
    const shown = [...counts]
      .sort((a, b) => Number(Boolean(guessed.get(b[0]))) - Number(Boolean(guessed.get(a[0]))) || b[1] - a[1])
      .slice(0, MOST_MARKERS);
    meanings = new Map(shown.map(([text]) => [text, guessed.get(text) ?? ""]));
    redraw(element, shown, () =>
      shown.length ? table(["Markers", "Count", "Meaning"], shown.map(rowOf)) : empty("Tick a run to see its markers."),
    );
    const sources = [...new Set(runs.flatMap((run) => run.marker_sources.map((source) => source.name)))];
    redraw(source, sources, () => options([["", "Automatic"], ...sources.map((name) => [name, name])]));
    sourceField.hidden = sources.length < 2;
  }

  function request() {
    const meaning = (/** @type {string} */ wanted) =>
      [...meanings].flatMap(([text, meaning]) => (meaning === wanted ? text : []));
    const names = [...new Set(meanings.values())].filter((name) => ![START, END, ""].includes(name)).sort();
    return {
      classes: names.length ? Object.fromEntries(names.map((name) => [name, meaning(name)])) : null,
      start: meaning(START)[0] ?? null,
      end: meaning(END).length ? meaning(END) : null,
      markers: source.value || null,
    };
  }

  show([]);
  return { elements: [element, sourceField], show, request };
}

/** @param {string} title */
function channelTicks(title) {
  const [ticks, ticked] = [h("div", { class: "chips" }), new Set()];
  const element = h("details", {}, h("summary", {}, title), ticks);
  /** @type {[string, string][]} */
  let offered = [];
  /** @param {[string, string]} channel */
  function tick([name, remark]) {
    const box = h("input", {
      type: "checkbox",
      checked: ticked.has(name),
      onchange: () => (box.checked ? ticked.add(name) : ticked.delete(name)),
    });
    return check(box, name, remark && h("small", {}, remark));
  }
  return {
    element,
    /** @param {[string, string][]} channels each with a remark */
    show(channels) {
      offered = channels;
      element.hidden = !channels.length;
      redraw(ticks, channels, () => channels.map(tick));
    },
    get() {
      const names = offered.map(([name]) => name).filter((name) => ticked.has(name));
      return names.length ? names : null;
    },
  };
}

export function channelPicker() {
  const [leaving, keeping] = [channelTicks("Channels to leave out"), channelTicks("Channels to keep")];
  /**
   * @param {Inspection[]} runs
   * @param {string[]} leftOut by the model in use
   */
  function show(runs, leftOut) {
    const remarks = new Map(leftOut.map((name) => [name, "left out last time"]));
    for (const { name, state } of runs.flatMap((run) => run.channel_health))
      if (state !== "ok") remarks.set(name, state);
    /** @type {[string, string][]} */
    const channels = [...new Set(runs.flatMap((run) => run.eeg_channels))].map((name) => [
      name,
      remarks.get(name) ?? "",
    ]);
    leaving.show(channels);
    keeping.show(channels);
  }
  show([], []);
  return {
    elements: [leaving.element, keeping.element],
    show,
    request: () => ({ exclude: leaving.get(), keep: keeping.get() }),
  };
}
