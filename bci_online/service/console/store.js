// @ts-check
// The connection to the service. It pushes a snapshot of all that the screens show, and each one redraws the page.

/** @import { Heard, Options } from "../client.js" */

import { Connection } from "../client/connection.js";
import { BciClient } from "../client.js";
import { redraw, screenSignal } from "./dom.js";
import { messageOf } from "./words.js";

const SILENCE_MS = 2000;

export const token = sessionStorage.getItem("token") ?? undefined;
/** @type {Record<string, string>} */
export const credentials = token ? { Authorization: `Bearer ${token}` } : {};
export const sessionName = new URLSearchParams(location.search).get("session") ?? "default";
export const [sessionPath, calibrationPath, sittingPath, snapshotPath] = [
  "sessions",
  "calibrations",
  "sittings",
  "snapshots",
].map((kind) => `/${kind}/${encodeURIComponent(sessionName)}`);

/** @param {Options["types"]} types of events that come too often for a snapshot, or must be acted on at once */
export const clientFor = (types) =>
  new BciClient({ url: location.origin, session: sessionName, token, types, catchUp: true });
export const client = clientFor(["hello", "window", "decision", "choice", "quality"]);
export const api = client.request.bind(client);

/** The latest snapshot, and whether more are coming. */
export const store = /** @type {Api.Schemas["Snapshot"] & { online: boolean }} */ ({});

/** @type {Connection | undefined} */
let connection;
let [nAsked, nOutages] = [0, 0];
/** @type {Map<() => void, number>} who waits for a snapshot, and how many messages it must have answered */
const waiting = new Map();

/** @param {Api.Schemas["Snapshot"] | { type: string }} message a snapshot, or the news that the service is silent */
function receive(message) {
  if ("answers" in message) nOutages += Number(!store.online);
  Object.assign(store, "answers" in message ? { ...message, online: true } : { online: false });
  for (const [resolve, needed] of waiting) if (!store.online || store.answers >= needed) resolve();
  redraw();
}

/** Fetch the first snapshot, and follow those that come after it. */
export async function follow() {
  Object.assign(store, await api("GET", snapshotPath), { online: true });
  const url = `${location.origin.replace(/^http/, "ws")}/api/v1${snapshotPath}?${new URLSearchParams(token && { token })}`;
  const onLost = () => (nAsked = 0);
  connection = new Connection({ open: () => new WebSocket(url), receive, onLost, silenceMs: SILENCE_MS });
}

/** Wait until the snapshot shows all that has been done so far, or the service is lost. */
export async function refresh() {
  if (!store.online) return;
  const needed = connection?.send({}) ? ++nAsked : 0;
  await new Promise((resolve) => {
    const done = () => resolve(waiting.delete(done));
    waiting.set(done, needed);
  });
}

/** @type {typeof api} for a request that changes something: the snapshot shows its outcome by the time it returns */
export const change = (...request) => /** @type {never} */ (api(...request).finally(refresh));

/** @type {(changes: Api.Change, signal?: AbortSignal) => Promise<unknown>} starts the session if there is none */
export const changeSession = (changes, signal) =>
  store.session
    ? change("PATCH", sessionPath, changes, signal)
    : change("POST", "/sessions", { name: sessionName, ...changes, ...(isPausing() && { paused: true }) });

/** @type {<Path extends keyof Api.Gets>(path: Path, name?: string) => Promise<Api.Gets[Path]>} `name` fills its `{…}` */
export const get = (path, name = "") => api("GET", path.replace(/{\w+}/, encodeURIComponent(name)));

/** @type {Promise<unknown>} */
let slowRequests = Promise.resolve();

/** @type {typeof api} for requests that take seconds. A browser has six connections to a host, so these share one. */
export function slowApi(...request) {
  const answer = slowRequests.then(() => api(...request));
  slowRequests = answer.catch(() => {});
  return /** @type {never} */ (answer);
}

/** @type {(method: string, path: string, body: unknown) => void} for a page that is closing: the request outlives it */
export function sendOnExit(method, path, body) {
  const headers = { "Content-Type": "application/json", ...credentials };
  fetch(`/api/v1${path}`, { method, headers, body: JSON.stringify(body), keepalive: true }).catch(() => {});
}

/** @param {unknown} error */
export const statusOf = (error) => /** @type {{ status?: number }} */ (error).status;

/**
 * For what is too large or too slow for a snapshot, such as files. The function that this returns gives the answer once
 * it has come. It is fetched when first wanted, whenever `key` changes, and after an outage if it had failed. While the
 * key is null or undefined there is nothing to fetch. A failure shows at the top of the screen.
 * @template Answer
 * @param {(key: string) => Promise<Answer>} load
 * @param {() => string | null | undefined} key
 */
export function fetched(load, key = () => "") {
  /** @type {{ key?: string | null, answer?: Answer, failedIn?: number, place?: Element | null }} */
  let latest = {};
  async function again() {
    if (latest.failedIn !== undefined) latest.place?.replaceChildren();
    /** @type {typeof latest} */
    const asked = { key: latest.key, answer: latest.answer, place: document.querySelector("main > .problem") };
    latest = asked;
    if (asked.key == null) return;
    try {
      asked.answer = await load(asked.key);
    } catch (error) {
      asked.failedIn = nOutages;
      if (asked === latest) asked.place?.replaceChildren(messageOf(error));
    }
    redraw();
  }
  function answer() {
    if (key() !== latest.key || (latest.failedIn ?? nOutages) < nOutages) {
      latest = { ...latest, key: key(), answer: undefined };
      again();
    }
    return latest.answer;
  }
  const isAwaited = () => answer() === undefined && latest.key != null && latest.failedIn === undefined;
  return Object.assign(answer, { again, isAwaited });
}

/** @type {<Type extends keyof Heard>(type: Type, listener: (event: Heard[Type]) => void) => void} until the screen is left */
export const hear = (type, listener) => screenSignal().addEventListener("abort", client.on(type, listener));

/** @type {(key: string, value: unknown) => void} for this tab only */
export const remember = (key, value) => sessionStorage.setItem(key, JSON.stringify(value));
/** @type {<Value>(key: string, fallback: Value) => Value} */
export const recall = (key, fallback) => JSON.parse(sessionStorage.getItem(key) ?? "null") ?? fallback;

/** @type {Map<string, unknown>} by participant and name, the fields of the draft that the snapshot does not show yet */
const unsent = new Map();
let sending = Promise.resolve();

/**
 * A field of a form that the service keeps for the participant, so that a reload and a second tab show the same.
 * @template Value
 * @param {string} name
 * @param {() => Value} fallback
 */
export function drafted(name, fallback) {
  const owner = participant();
  const key = `${owner}:${name}`;
  /** @returns {Value} */
  const get = () => /** @type {Value} */ (unsent.get(key) ?? store.draft[name] ?? fallback());
  /** @param {Value} value */
  function set(value) {
    unsent.set(key, value);
    const send = () => change("PATCH", "/drafts", { participant: owner, fields: { [name]: value } });
    const done = () => void (unsent.get(key) === value && unsent.delete(key));
    sending = sending.then(send).then(done, () => {}); // without the service, this tab still has it
  }
  return { get, set };
}

const KEPT_PAUSE = `pause of ${sessionName}`;
let pausing = localStorage.getItem(KEPT_PAUSE) !== null;

/** Whether the user has asked for a pause that the service has not yet confirmed. That outlives the page. */
export const isPausing = () => pausing;

/** @param {boolean} value */
export function setPausing(value) {
  pausing = value;
  if (value) localStorage.setItem(KEPT_PAUSE, "");
  else localStorage.removeItem(KEPT_PAUSE);
}

export const participant = () => store.session?.participant ?? null;
export const isRunning = () => store.session?.state === "running";
export const hasSignal = () => store.online && (isRunning() || store.session?.state === "warming_up");
export const onSimulator = () => store.session?.connected?.name === store.simulator.stream;
