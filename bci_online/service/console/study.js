// @ts-check
// What several pages ask of the study.

import { thenGo } from "./controls.js";
import { h } from "./dom.js";
import { change, credentials, get, participant, sessionName, sittingPath, store } from "./store.js";
import { messageOf, problemInWords } from "./words.js";

/** @type {(kind: Api.Kind | "participants", name: string) => string} */
export const pathOf = (kind, name) => `/${kind}/${encodeURIComponent(name)}`;

/** @param {string} name */
export const ownerOf = (name) => (name.split(":").length === 3 ? name.split(":")[0] : null);

/** @param {boolean} [feedback] gives the last calibration, unless it was someone else's, or not of the kind asked for */
export function ownCalibration(feedback) {
  const last = /** @type {(Api.Calibration & { plan: Api.Plan }) | null} */ (store.calibration);
  return last?.participant === participant() && last.plan.feedback === (feedback ?? last.plan.feedback) ? last : null;
}

/** @param {Api.Calibration} calibration its scores say nothing of another day or stream, or without their model */
export const isCurrent = ({ state, day, stream }, { session, interrupted, today } = store) =>
  state === "cueing" ||
  (day === today && (session?.connected?.name ?? stream) === stream && Boolean(session?.model || interrupted));

export const dayInput = () => h("input", { type: "date", min: "2000-01-01", max: () => store.today });

/** The training that is done or has failed, until someone has seen that. */
export const endedTraining = (job = store.training) =>
  job && !job.dismissed && ["done", "failed"].includes(job.state) ? job : null;
export const dismissTraining = () => change("POST", `/trainings/${store.training?.id}/dismiss`);
/** @param {Api.Schemas["Job"]} job */
export const whyFailed = (job) => problemInWords(job.problem ?? { detail: job.error ?? "" });

/** @param {Api.Model} model gives each of its classes with its markers */
export const markersOf = ({ classes, markers }) => Object.fromEntries(classes.map((name, at) => [name, markers[at]]));

/** @param {string | null} code gives a participant's days. Nobody's files count as one day without a date. */
export async function daysOf(code) {
  if (code) return (await get("/participants/{code}", code)).days;
  return [{ day: "", runs: await get("/recordings"), others: await get("/other-files") }];
}

/** @param {string | null} code gives the names of a participant's models, newest first, and then of nobody's */
export async function modelNames(code) {
  const [loose, owner] = await Promise.all([get("/models"), code ? get("/participants/{code}", code) : null]);
  const ofOwner = owner?.days.flatMap((day) => day.models).reverse() ?? [];
  return [...ofOwner, ...loose].map((model) => model.name);
}

/** @param {string} code brings back what a participant used last, and goes to the step that is next for them */
export const beginSitting = (code) =>
  thenGo(async () => {
    await change("POST", `${pathOf("participants", code)}/sitting`, { session: sessionName });
    return store.session?.model ? "practise" : "connect";
  });

/** Go on with the sitting that a restart of the service has interrupted, unless another page has settled that. */
export async function resumeSitting() {
  await change("POST", sittingPath).catch((error) => {
    if (!String(error).includes("no interrupted sitting")) throw error;
  });
}

/** @param {Api.Schemas["ProtocolInfo"][]} files gives those that could be read, as the choices of a list */
export const protocolChoices = (files) =>
  files.flatMap(({ name, protocol }) => (protocol ? [[name, protocol.title || name]] : []));

/**
 * One that is refused holds up none of the others. All refusals are thrown together at the end.
 * @type {<Item>(items: Item[], act: (item: Item) => Promise<unknown>) => Promise<void>}
 */
export async function eachOnItsOwn(items, act) {
  const refusals = new Set();
  for (const item of items) await act(item).catch((error) => refusals.add(messageOf(error)));
  if (refusals.size) throw new Error([...refusals].join(" "));
}

/** @type {(path: string, fileName: string) => Promise<void>} a plain link could not carry the token */
export async function download(path, fileName) {
  const response = await fetch(`/api/v1${path}`, { headers: credentials });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    throw Object.assign(new Error(response.statusText), { status: response.status, problem });
  }
  const inParts = response.headers.get("content-disposition")?.includes("parts.zip");
  save(await response.blob(), inParts ? `${fileName}.zip` : fileName);
}

/** @type {(contents: Blob, fileName: string) => void} */
export function save(contents, fileName) {
  const anchor = h("a", { href: URL.createObjectURL(contents), download: fileName });
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60000);
}
