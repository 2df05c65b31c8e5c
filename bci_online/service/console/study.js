// @ts-check
// What several pages ask of the study.

/** @import { Calibration, Kind, Model, Participant, Session } from "./types.js" */

import { api, credentials, refresh, sessionName, store } from "./store.js";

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
 * Bring back what a participant used last.
 * @param {string} code
 */
export function takeUp(code) {
  /** @type {Promise<Session>} */
  const session = api("POST", `${pathOf("participants", code)}/sitting`, { session: sessionName });
  return session.finally(refresh);
}

/**
 * Take a participant up, and go to the step that is next for them.
 * @param {string} code
 */
export async function beginSitting(code) {
  location.hash = (await takeUp(code)).model ? "practise" : "connect";
}

/**
 * A plain link could not carry the token.
 * @param {string} path
 * @param {string} fileName
 */
export async function download(path, fileName) {
  const response = await fetch(`/api/v1${path}`, { headers: credentials() });
  if (!response.ok) throw new Error((await response.json()).detail);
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
