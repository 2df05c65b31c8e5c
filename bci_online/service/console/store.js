// @ts-check
// The connection to the service, and what the steps know in common.

/** @import { Decision, Hello, Learnt, Status } from "../client.js" */
/** @import { Calibration, Interrupted, Job, Session } from "./types.js" */

import { BciClient } from "../client.js";

const name = new URLSearchParams(location.search).get("session") ?? "default";
export const sessionName = name;
export const sessionPath = `/sessions/${encodeURIComponent(name)}`;
export const calibrationPath = `/calibrations/${encodeURIComponent(name)}`;
export const sittingPath = `/sittings/${encodeURIComponent(name)}`;

const KEPT_PAUSE = `pause of ${name}`;

export const client = new BciClient({
  url: location.origin,
  session: name,
  token: sessionStorage.getItem("token") ?? undefined,
  types: ["hello", "status", "window", "decision", "round", "choice", "metrics", "learnt", "quality", "signal"],
  catchUp: true,
});
export const api = client.request.bind(client);

export const store = {
  /** @type {Session | null} */
  session: null,
  /** @type {Calibration | null} */
  calibration: null,
  /** @type {{ stream: string | null, autopilot: boolean } | null} */
  simulator: null,
  /** @type {Interrupted | null} the sitting that was under way when the service last stopped */
  interrupted: null,
  /** @type {(Decision & { time: Date })[]} */
  decisions: [],
  /** @type {Job[]} */
  trainings: [],
  /** @type {Learnt | null} */
  learnt: null,
  online: true,
  locked: false,
  /** The user has asked for a pause, and the service has not yet confirmed it. That outlives the page. */
  pausing: localStorage.getItem(KEPT_PAUSE) !== null,
};

/** @type {Set<() => void>} */
const watchers = new Set();

/** @param {() => void} listener called now, and after every change */
export function watch(listener) {
  watchers.add(listener);
  listener();
  return () => watchers.delete(listener);
}

/** @param {Partial<typeof store>} changes */
export function update(changes) {
  Object.assign(store, changes);
  if (changes.pausing) localStorage.setItem(KEPT_PAUSE, "");
  else if (changes.pausing === false) localStorage.removeItem(KEPT_PAUSE);
  for (const listener of [...watchers]) listener();
}

/**
 * @param {string} key
 * @param {unknown} value
 */
export function remember(key, value) {
  sessionStorage.setItem(key, JSON.stringify(value));
}

/**
 * @template Value
 * @param {string} key
 * @param {Value} [fallback]
 * @returns {Value}
 */
export function recall(key, fallback) {
  return JSON.parse(sessionStorage.getItem(key) ?? "null") ?? fallback;
}

let slowRequests = Promise.resolve();

/**
 * For requests that take seconds. A browser has six connections to a host, so these share one.
 * @template Answer
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @returns {Promise<Answer>}
 */
export function slowApi(method, path, body) {
  const answer = slowRequests.then(() => api(method, path, body));
  const next = () => {};
  slowRequests = answer.then(next, next);
  return /** @type {Promise<Answer>} */ (answer);
}

/** @returns {Record<string, string>} */
export function credentials() {
  const token = sessionStorage.getItem("token");
  return token ? { Authorization: `Bearer ${token}` } : {};
}

/**
 * For a page that is closing: the request outlives it.
 * @param {string} method
 * @param {string} path
 * @param {unknown} body
 */
export function sendOnExit(method, path, body) {
  const headers = { "Content-Type": "application/json", ...credentials() };
  fetch(`/api/v1${path}`, { method, headers, body: JSON.stringify(body), keepalive: true }).catch(() => {});
}

/** @param {unknown} error */
export const statusOf = (error) => /** @type {{ status?: number }} */ (error).status;

// An answer is dropped if something newer was shown while it was on its way. It could undo a pause on the screen.
const turns = { asked: 0, shown: 0, open: 0 };

/**
 * @param {number} turn
 * @param {Partial<typeof store>} changes
 */
function showUnlessOvertaken(turn, changes) {
  if (turn < turns.shown) return false;
  turns.shown = turn;
  update(changes);
  return true;
}

/** What was shown of one person must not be taken for the next one's. */
function forgetResults() {
  Object.assign(store, { decisions: [], learnt: null });
}

export async function refresh() {
  const turn = ++turns.asked;
  turns.open++;
  try {
    const paths = ["/sessions", "/calibrations", "/sittings", "/simulator", "/trainings"];
    const [sessions, calibrations, sittings, simulator, trainings] =
      /** @type {[Session[], Calibration[], Interrupted[], typeof store.simulator, Job[]]} */ (
        await Promise.all(paths.map((path) => api("GET", path)))
      );
    const session = sessions.find((listed) => listed.name === name) ?? null;
    const calibration = calibrations.find((listed) => listed.session === name) ?? null;
    if (session?.participant !== store.session?.participant) forgetResults();
    showUnlessOvertaken(turn, {
      session,
      calibration,
      interrupted: sittings.find((listed) => listed.session === name) ?? null,
      simulator,
      trainings,
      locked: false,
      online: !session || store.online,
    });
  } catch (error) {
    const locked = statusOf(error) === 401;
    showUnlessOvertaken(turn, { locked, online: locked || connected });
  } finally {
    turns.open--;
  }
}

/**
 * Change the session, starting it if there is none.
 * @param {Record<string, unknown>} changes
 * @param {AbortSignal} [signal]
 */
export async function changeSession(changes, signal) {
  const [turn, before] = [++turns.asked, store.session];
  /** @type {Session} */
  const session = await (before
    ? api("PATCH", sessionPath, changes, signal)
    : api("POST", "/sessions", { name, ...changes, ...(store.pausing && { paused: true }) }));
  if (session.participant !== before?.participant) forgetResults();
  if (!showUnlessOvertaken(turn, { session })) await refresh();
}

/** @param {{ adaptation?: boolean, metrics?: boolean }} what */
export async function reset(what) {
  await api("POST", `${sessionPath}/reset`, what);
  await refresh();
}

export function onSimulator() {
  const stream = store.simulator?.stream;
  return Boolean(stream) && store.session?.connected?.name === stream;
}

let connected = false;

/** @param {Hello | Status} event */
function hear(event) {
  const { state, reason, paused, threshold, commands, held } = event;
  const warnings = event.type === "status" ? event.warnings : (store.session?.warnings ?? []);
  const session = store.session && { ...store.session, state, reason, paused, threshold, commands, held, warnings };
  connected = true;
  // Before there is a session to show, the first answer is needed however old it is.
  if (session) showUnlessOvertaken(++turns.asked, { session, online: true });
  else store.online = true;
  refresh();
}

client.on("hello", hear);
client.on("status", hear);
client.on("silence", () => {
  connected = false;
  if (store.session) update({ online: false });
  refresh();
});
client.on("metrics", refresh);
client.on("learnt", (learnt) => {
  update({ learnt });
  refresh();
});
client.on("decision", (decision) => {
  store.decisions = [{ ...decision, time: new Date() }, ...store.decisions.slice(0, 99)];
});
setInterval(() => turns.open || refresh(), 1000);
