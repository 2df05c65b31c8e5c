// @ts-check
// What several pages ask of the study.

/** @import { Calibration, Day, Kind, Model, Participant, Session } from "./types.js" */

import { thenGo } from "./dom.js";
import { api, credentials, recall, refresh, sessionName, sittingPath, store } from "./store.js";

/** @type {(kind: Kind | "participants", name: string) => string} */
export const pathOf = (kind, name) => `/${kind}/${encodeURIComponent(name)}`;

/** @param {string} name */
export const ownerOf = (name) => (name.split(":").length === 3 ? name.split(":")[0] : null);

/** @returns {Promise<Participant | null>} */
export async function presentParticipant() {
  const code = store.session?.participant;
  return code ? api("GET", pathOf("participants", code)) : null;
}

/** @returns {Calibration | null} the last one, unless it was someone else's */
export const ownCalibration = () =>
  store.calibration?.participant === (store.session?.participant ?? null) ? store.calibration : null;

/** The training that this tab has started, unless someone else's sitting has begun since. */
export function ownTraining() {
  const job = store.trainings.find((training) => training.id === recall("training"));
  const [present, startedIn] = [store.session?.participant, recall("training's sitting", null)];
  return !present || present === startedIn ? job : undefined;
}

/**
 * A participant's days. Nobody's files count as one day without a date.
 * @param {string | null | undefined} code
 * @returns {Promise<Pick<Day, "day" | "runs" | "others">[]>}
 */
export async function daysOf(code) {
  if (code) return /** @type {Participant} */ (await api("GET", pathOf("participants", code))).days;
  return [{ day: "", runs: await api("GET", "/recordings"), others: await api("GET", "/other-files") }];
}

/**
 * The names of a participant's models, newest first, and then those that are nobody's.
 * @param {string | null | undefined} code
 */
export async function modelNames(code) {
  const [loose, owner] = /** @type {[Model[], Participant | null]} */ (
    await Promise.all([api("GET", "/models"), code ? api("GET", pathOf("participants", code)) : null])
  );
  const ofOwner = owner?.days.flatMap((day) => day.models).reverse() ?? [];
  return [...ofOwner, ...loose].map((model) => model.name);
}

/**
 * Bring back what a participant used last, and go to the step that is next for them.
 * @param {string} code
 */
export async function beginSitting(code) {
  /** @type {Promise<Session>} */
  const session = api("POST", `${pathOf("participants", code)}/sitting`, { session: sessionName });
  await thenGo(async () => ((await session.finally(refresh)).model ? "practise" : "connect"));
}

/** Go on with the sitting that a restart of the service has interrupted, unless another page has settled that. */
export async function resumeSitting() {
  try {
    await api("POST", sittingPath);
  } catch (error) {
    if (!String(error).includes("no interrupted sitting")) throw error;
  } finally {
    await refresh();
  }
}

/**
 * A plain link could not carry the token.
 * @param {string} path
 * @param {string} fileName
 */
export async function download(path, fileName) {
  const response = await fetch(`/api/v1${path}`, { headers: credentials() });
  if (!response.ok) {
    const { detail } = await response.json().catch(() => ({}));
    throw Object.assign(new Error(detail), { status: response.status });
  }
  const inParts = response.headers.get("content-disposition")?.includes("parts.zip");
  save(await response.blob(), inParts ? `${fileName}.zip` : fileName);
}

/**
 * @param {Blob} contents
 * @param {string} fileName
 */
export function save(contents, fileName) {
  const anchor = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(contents),
    download: fileName,
  });
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60000);
}
