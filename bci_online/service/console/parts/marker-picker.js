// @ts-check
// Saying what the ticked runs' markers mean.

import { button, field, picker } from "../controls.js";
import { h, keyed, when } from "../dom.js";
import { empty, row, small, soft, table } from "../layout.js";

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
 * @param {Api.Inspection[]} runs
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

/** @param {Api.Protocol} protocol */
const protocolsMarkers = ({ classes, start, end }) =>
  table(
    ["The protocol's markers", "Meaning"],
    [
      ...Object.entries(classes).map(([name, markers]) => [markers.join(", "), `Cue for ${name}`]),
      ...start.map((text) => [text, "Imagery starts here"]),
      ...end.map((text) => [text, "Imagery ends here"]),
    ],
  );

/** @param {Api.Protocol} protocol one that renames markers or waits for a start cannot be combined with picks */
const allowsPicks = ({ runs, start }) => !runs.length && !start.length;

/**
 * What is shown is what is trained on: the protocol's markers, or else the table of meanings.
 * @param {object} given
 * @param {() => Api.Inspection[]} given.runs
 * @param {() => Record<string, string[]>} given.planned the classes that the runs were recorded for, if known
 * @param {() => Api.Protocol | null} given.protocol
 * @param {() => void} given.dropProtocol
 */
export function markerPicker({ runs, planned, protocol, dropProtocol }) {
  /** @type {Map<string, string>} what the user has picked */
  const picked = new Map();
  let [source, isByHand] = ["", false];

  function protocolInCharge(own = protocol()) {
    const hasClasses = own && (Object.keys(own.classes).length > 0 || !allowsPicks(own));
    return hasClasses && !(isByHand && allowsPicks(own)) ? own : null;
  }

  const usualEnds = (own = protocol()) => (own?.end.length ? own.end : runs().flatMap((run) => run.guessed_ends));

  /** The markers on offer, the likely cues first, each with its counts and what it seems to mean. */
  function offered() {
    const cues = Object.values(planned());
    const isPlanned = (/** @type {Api.Inspection} */ run) =>
      cues.length > 0 && cues.every((texts) => texts.some((text) => text in run.markers));
    const guessed = new Map(usualEnds().map((text) => [text, END]));
    const classes = [...runs().map((run) => (isPlanned(run) ? planned() : run.guessed_classes)), protocol()?.classes];
    for (const [text, name] of classes.flatMap((own) => classByMarker(own ?? {}))) guessed.set(text, name);
    const rank = (/** @type {string} */ guess) => Number(guess !== "") + Number(isClass(guess));
    return [...markerCounts(runs(), source)]
      .map(([text, counts]) => ({ text, ...counts, guess: guessed.get(text) ?? "" }))
      .sort((a, b) => rank(b.guess) - rank(a.guess) || b.whole - a.whole)
      .slice(0, MOST_MARKERS);
  }

  /** @param {ReturnType<typeof offered>[number]} marker */
  function rowOf({ text, whole, cutOff, guess }) {
    const meaning = () => picked.get(text) ?? guess;
    const cues = [...new Set([meaning(), ...USUAL_CLASSES, text].filter(isClass))].map((name) => [
      name,
      `Cue for ${name}`,
    ]);
    const choices = [["", "Not a cue"], ...cues, [START, "Imagery starts here"], [END, "Imagery ends here"]];
    const pick = (/** @type {string} */ value) => {
      isByHand = true;
      picked.set(text, value);
    };
    const count = () => (isClass(meaning()) ? [whole, cutOff > 0 && small(` (${cutOff} cut off)`)] : whole + cutOff);
    const list = picker(() => choices, meaning, pick);
    list.setAttribute("aria-label", `Meaning of ${text}`);
    return [text, count, list];
  }

  function pickByHand() {
    isByHand = true;
    if (protocolInCharge()) dropProtocol();
  }

  const state = () => ({ inCharge: protocolInCharge(), markers: offered(), hasRuns: runs().length > 0 });
  const meanings = keyed(state, ({ inCharge, markers, hasRuns }) => {
    if (inCharge) return [protocolsMarkers(inCharge), row(button("Pick the markers by hand", pickByHand))];
    if (!markers.length) return empty(hasRuns ? "These runs have no markers." : "Tick a run to see its markers.");
    const remark = when(protocol, soft("These meanings hold. The protocol gives the timing and the channels."));
    return [table(["Markers", "Count", "Meaning"], markers.map(rowOf)), remark];
  });
  const sources = () => [
    ...new Set(["", ...runs().flatMap((run) => run.marker_sources.map(({ name }) => name)), source]),
  ];
  const sourceChoices = () => sources().map((name) => [name, name || "Automatic"]);
  const sourceField = field(
    "Cues from",
    picker(
      sourceChoices,
      () => source,
      (name) => (source = name),
    ),
  );

  function request() {
    const markers = source || null;
    if (protocolInCharge()) return { markers };
    const meant = new Map(offered().map(({ text, guess }) => [text, picked.get(text) ?? guess]));
    /** @param {string} wanted */
    const markersFor = (wanted) => [...meant.keys()].filter((text) => meant.get(text) === wanted);
    const names = [...new Set(meant.values())].filter(isClass).sort();
    if (names.length < 2) throw new Error("Training needs cues for two or more classes. Pick them under “Meaning”.");
    if (markersFor(START).length > 1) throw new Error("Only one marker can say that the imagery starts.");
    const classes = Object.fromEntries(names.map((name) => [name, markersFor(name)]));
    const [ends, usual] = [markersFor(END), usualEnds().filter((text) => meant.has(text))];
    const isAsUsual = ends.every((text) => usual.includes(text)) && usual.every((text) => ends.includes(text));
    const end = isAsUsual ? null : ends.length ? ends : "none"; // null leaves them to the training
    return { classes, start: markersFor(START)[0] ?? null, end, markers };
  }

  const elements = [h("div", { class: "scrolls" }, meanings), when(() => source || sources().length > 2, sourceField)];
  return { elements, request };
}
