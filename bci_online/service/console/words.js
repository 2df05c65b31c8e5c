// @ts-check
// The service's messages name command-line options. Here they come to name the console's controls.

const CONTROLS = new Map(
  Object.entries({
    classes: "Markers",
    start: "Imagery starts here",
    end: "Imagery ends here",
    exclude: "Channels to leave out",
    keep: "Channels to keep",
    channels: "Electrodes in order",
    markers: "Cues from",
    protocol: "Protocol",
    stream: "Streams",
    window: "Window (s)",
  }),
);
const OPTION = /(?<=^|\s)--([a-z][a-z-]*)/g;
const EXAMPLE = /(?:, as in|, for example|:) --([a-z-]+).*$/;
const NO_CONTROL = /, and --end none switches that off/;
const WITH_VALUE = /\b(?:([Gg])ive|(U)se) --([a-z]+) (.+?)\.?$/;

/** @param {string} sentence */
function rewritten(sentence) {
  const plain = sentence.replace(EXAMPLE, (_, name, at) =>
    sentence.slice(0, at).match(OPTION) ? "." : `: see --${name}.`,
  );
  if ([...plain.matchAll(OPTION)].some(([, name]) => !CONTROLS.has(name))) {
    return "The command line has an option for that.";
  }
  return plain
    .replace(WITH_VALUE, (_, give, __, name, value) => `${give === "g" ? "c" : "C"}hoose ${value} under --${name}.`)
    .replace(OPTION, (_, name) => `“${CONTROLS.get(name)}”`);
}

/** @param {string} text */
export function inConsoleWords(text) {
  const sentences = text
    .replace(NO_CONTROL, "")
    .replace("with --sources motor", "on the motor cortex only")
    .split(/(?<=\.) (?=[A-Z-])/);
  return sentences.map((sentence) => (sentence.match(OPTION) ? rewritten(sentence) : sentence)).join(" ");
}

const MOVEMENTS = new Map(
  Object.entries({
    left: "feel your left hand squeeze a ball, again and again",
    right: "feel your right hand squeeze a ball, again and again",
    hands: "feel both hands open and close",
    fists: "feel both hands open and close",
    grasp: "feel your hand close around a ball, again and again",
    feet: "feel both feet press pedals, again and again",
    foot: "feel your foot press a pedal, again and again",
    tongue: "feel your tongue press against the roof of your mouth",
    rest: "let go, and do nothing",
  }),
);

/** @param {string} name a class */
export const howToImagine = (name) => MOVEMENTS.get(name.toLowerCase()) ?? "feel that movement, again and again";

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string} name as the service gives it, which for a participant's file is `CODE:DAY:FILE` */
export const fileOf = (name) => name.slice(name.lastIndexOf(":") + 1);
