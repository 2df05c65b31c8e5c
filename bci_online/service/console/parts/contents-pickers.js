// @ts-check
// Saying what the ticked runs' markers mean, and which of their channels to use.

/** @import { Inspection, Protocol } from "../types.js" */

import { button, check, empty, field, fill, h, list, options, redraw, row, soft, table } from "../dom.js";

const USUAL_CLASSES = ["left", "right", "feet", "tongue", "hands", "grasp", "rest"];
const [START, END] = ["\tstart", "\tend"]; // no class has a tab in its name
const MOST_MARKERS = 60;

/** @param {string} meaning */
const isClass = (meaning) => ![START, END, ""].includes(meaning);

/** @param {Record<string, string[]>} classes */
const classByMarker = (classes) =>
  Object.entries(classes).flatMap(([name, markers]) => markers.map((text) => [text, name]));

/**
 * How often each marker occurs in these runs, or in one of their sources.
 * @param {Inspection[]} runs
 * @param {string} source
 */
function markerCounts(runs, source) {
  /** @type {Map<string, { whole: number, cutOff: number }>} */
  const counts = new Map();
  for (const run of runs) {
    const markers = source ? run.marker_sources.find(({ name }) => name === source)?.markers : run.markers;
    for (const [text, count] of Object.entries(markers ?? {})) {
      const { whole, cutOff } = counts.get(text) ?? { whole: 0, cutOff: 0 };
      const broken = Object.hasOwn(run.cut_off, text) ? Math.min(count, run.cut_off[text]) : 0;
      counts.set(text, { whole: whole + count - broken, cutOff: cutOff + broken });
    }
  }
  return counts;
}

/** @param {Protocol} protocol */
const protocolsMarkers = ({ classes, start, end }) =>
  table(
    ["The protocol's markers", "Meaning"],
    [
      ...Object.entries(classes).map(([name, markers]) => [markers.join(", "), `Cue for ${name}`]),
      ...start.map((text) => [text, "Imagery starts here"]),
      ...end.map((text) => [text, "Imagery ends here"]),
    ],
  );

/** @param {Protocol} protocol one that renames markers or waits for a start cannot be combined with picks */
const allowsPicks = ({ runs, start }) => !runs.length && !start.length;

/**
 * What is shown is what is trained on: the protocol's markers, or else the table of meanings.
 * @param {() => void} dropProtocol
 */
export function markerPicker(dropProtocol) {
  const element = h("div", { class: "scrolls" });
  const source = h("select", { onchange: draw });
  const sourceField = field("Cues from", source);
  /** @type {Map<string, string>} what the user has picked */
  const picked = new Map();
  /** @type {Map<string, string>} */
  let meanings = new Map();
  /** @type {{ runs: Inspection[], planned: Record<string, string[]>, protocol: Protocol | null }} */
  let given = { runs: [], planned: {}, protocol: null };
  let isByHand = false;

  function protocolInCharge() {
    const { protocol } = given;
    const hasClasses = protocol && (Object.keys(protocol.classes).length > 0 || !allowsPicks(protocol));
    return hasClasses && !(isByHand && allowsPicks(protocol)) ? protocol : null;
  }

  const usualEnds = () =>
    given.protocol?.end.length ? given.protocol.end : given.runs.flatMap((run) => run.guessed_ends);

  /** @param {[string, { whole: number, cutOff: number }]} marker */
  function rowOf([text, { whole, cutOff }]) {
    const meaning = meanings.get(text) ?? "";
    const names = new Set([meaning, ...USUAL_CLASSES, text].filter(isClass));
    const choices = [
      ["", "Not a cue"],
      ...[...names].map((name) => [name, `Cue for ${name}`]),
      [START, "Imagery starts here"],
      [END, "Imagery ends here"],
    ];
    const count = h("span");
    const showCount = () =>
      isClass(select.value)
        ? fill(count, whole, cutOff > 0 && h("small", {}, ` (${cutOff} cut off)`))
        : fill(count, whole + cutOff);
    const onchange = () => {
      isByHand = true;
      for (const map of [picked, meanings]) map.set(text, select.value);
      showCount();
    };
    /** @type {HTMLSelectElement} */
    const select = h("select", { "aria-label": `Meaning of ${text}`, onchange }, options(choices, meaning));
    return [text, showCount(), select];
  }

  function pickByHand() {
    isByHand = true;
    if (given.protocol && !allowsPicks(given.protocol)) dropProtocol();
    draw();
  }

  function draw() {
    const { runs, planned, protocol } = given;
    const sources = [...new Set(runs.flatMap((run) => run.marker_sources.map(({ name }) => name)))];
    const chosen = source.value;
    redraw(source, sources, () => options([["", "Automatic"], ...sources.map((name) => [name, name])], chosen));
    sourceField.hidden = sources.length < 2 && !source.value;
    const counts = markerCounts(runs, source.value);
    const isPlanned = (/** @type {Inspection} */ run) =>
      Object.keys(planned).length > 0 &&
      Object.values(planned).every((texts) => texts.some((text) => text in run.markers));
    const guessed = new Map(
      /** @type {[string, string][]} */ ([
        ...usualEnds().map((text) => [text, END]),
        ...runs.flatMap((run) => classByMarker(isPlanned(run) ? planned : run.guessed_classes)),
        ...classByMarker(protocol?.classes ?? {}),
      ]),
    );
    const rank = (/** @type {string} */ text) => (guessed.has(text) ? 1 + Number(isClass(guessed.get(text) ?? "")) : 0);
    const shown = [...counts].sort((a, b) => rank(b[0]) - rank(a[0]) || b[1].whole - a[1].whole).slice(0, MOST_MARKERS);
    meanings = new Map(shown.map(([text]) => [text, picked.get(text) ?? guessed.get(text) ?? ""]));
    const inCharge = protocolInCharge();
    redraw(element, [inCharge, shown, [...guessed], protocol], () => {
      if (inCharge) return [protocolsMarkers(inCharge), row(button("Pick the markers by hand", pickByHand))];
      if (!shown.length) return empty(runs.length ? "These runs have no markers." : "Tick a run to see its markers.");
      const remark = protocol && soft("These meanings hold. The protocol gives the timing and the channels.");
      return [table(["Markers", "Count", "Meaning"], shown.map(rowOf)), remark];
    });
  }

  /** @param {Partial<typeof given>} changes */
  function show(changes) {
    given = { ...given, ...changes };
    draw();
  }

  /** The end markers, or null for those that training takes by itself. */
  function ends() {
    const [chosen, usual] = [markersFor(END), usualEnds().filter((text) => meanings.has(text))];
    const isAsUsual = chosen.every((text) => usual.includes(text)) && usual.every((text) => chosen.includes(text));
    return isAsUsual ? null : chosen.length ? chosen : "none";
  }

  /** @param {string} wanted */
  const markersFor = (wanted) => [...meanings].flatMap(([text, meaning]) => (meaning === wanted ? text : []));

  function request() {
    const markers = source.value || null;
    if (protocolInCharge()) return { markers };
    const names = [...new Set(meanings.values())].filter(isClass).sort();
    if (names.length < 2) throw new Error("Training needs cues for two or more classes. Pick them under “Meaning”.");
    if (markersFor(START).length > 1) throw new Error("Only one marker can say that the imagery starts.");
    const classes = Object.fromEntries(names.map((name) => [name, markersFor(name)]));
    return { classes, start: markersFor(START)[0] ?? null, end: ends(), markers };
  }

  draw();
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
  const names = h("input", { placeholder: "Fp1,Fp2,C3,C4,…", oninput: draw });
  const naming = h(
    "details",
    {},
    h("summary", {}, "Name the channels"),
    field("Electrodes in order; - skips one", names),
  );
  /** @type {{ runs: Inspection[], leftOut: string[], protocol: Protocol | null }} `leftOut` by the model in use */
  let given = { runs: [], leftOut: [], protocol: null };

  function draw() {
    const { runs, leftOut, protocol } = given;
    const named = names.value.trim() ? list(names.value) : protocol?.channels;
    /** @type {(run: Inspection, index: number) => string} */
    const nameOf = ({ eeg_channels }, index) =>
      named?.length === eeg_channels.length && !eeg_channels.some((name) => named.includes(name))
        ? named[index]
        : eeg_channels[index];
    const remarks = new Map(leftOut.map((name) => [name, "left out last time"]));
    for (const run of runs)
      for (const [index, { state }] of run.channel_health.entries())
        if (state !== "ok") remarks.set(nameOf(run, index), state);
    const all = named ?? runs.flatMap((run) => run.eeg_channels);
    /** @type {[string, string][]} */
    const channels = [...new Set(all)].filter((name) => name !== "-").map((name) => [name, remarks.get(name) ?? ""]);
    for (const ticks of [leaving, keeping]) ticks.show(runs.length ? channels : []);
    names.placeholder = protocol?.channels?.join(",") ?? "Fp1,Fp2,C3,C4,…";
    naming.hidden = !runs.length && !names.value;
    naming.open ||= !named && runs.some((run) => run.eeg_channels.every((name) => /^Ch\d+$/.test(name)));
  }

  draw();
  return {
    elements: [naming, leaving.element, keeping.element],
    /** @param {Partial<typeof given>} changes */
    show(changes) {
      given = { ...given, ...changes };
      draw();
    },
    request: () => ({
      channels: names.value.trim() ? list(names.value) : null,
      exclude: leaving.get(),
      keep: keeping.get(),
    }),
  };
}
