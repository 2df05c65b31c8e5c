// @ts-check

/** @import { Binned, Kind, OtherFile, Overview, StoredFile } from "../types.js" */
/** @import { Page } from "../parts/file-actions.js" */

import {
  askingButton,
  button,
  card,
  empty,
  fill,
  guarded,
  h,
  heading,
  notice,
  route,
  row,
  soft,
  stack,
  table,
} from "../dom.js";
import { assigning, fileActions, thenReload, uploader } from "../parts/file-actions.js";
import { api } from "../store.js";
import { download } from "../study.js";

/**
 * @param {Binned[]} items
 * @param {Page} page
 */
function binList(items, page) {
  const entry = (/** @type {Binned} */ { id, kind, name, removed }) =>
    h(
      "div",
      { class: "binned" },
      h("p", {}, name, " ", h("small", {}, `${kind}, removed ${new Date(1000 * removed).toLocaleDateString("sv")}`)),
      h(
        "span",
        { class: "actions" },
        button(
          "Restore",
          thenReload(page, () => api("POST", `/bin/${id}/restore`)),
        ),
        askingButton(
          "Erase",
          "For good?",
          thenReload(page, () => api("DELETE", `/bin/${id}`)),
        ),
      ),
    );
  return items.length ? items.map(entry) : empty("The bin is empty.");
}

/** @param {Element} problem */
function exporting(problem) {
  const status = h("small", { role: "status" });
  /** @type {(label: string, path: string, file: string) => HTMLElement} */
  const offer = (label, path, file) =>
    button(
      label,
      guarded(problem, () => {
        status.textContent = `Writing ${file}…`;
        return download(path, file).finally(() => fill(status));
      }),
    );
  const buttons = [
    offer("Results as CSV", "/export/results", "results.csv"),
    offer("Runs as BIDS", "/export/bids", "bids.zip"),
  ];
  return [soft("Of every participant."), row(buttons), status];
}

export function files() {
  const [problem, listing, bin] = [notice(), h("div", {}, empty("Loading…")), h("div")];
  const page = { problem, reload };

  async function reload() {
    const [runs, models, others, binned, everyone] =
      /** @type {[StoredFile[], StoredFile[], OtherFile[], Binned[], Overview[]]} */ (
        await Promise.all([
          api("GET", "/recordings"),
          api("GET", "/models"),
          api("GET", "/other-files"),
          api("GET", "/bin"),
          api("GET", "/participants"),
        ])
      );
    const assign = assigning(everyone, page);
    /** @type {(kind: Kind, opens: string) => (file: StoredFile) => unknown[]} */
    const rowOf =
      (kind, opens) =>
      ({ name }) => [
        assign.box(kind, name),
        h("a", { href: `#${route(opens, name)}` }, name),
        kind === "models" ? "model" : "run",
        fileActions(kind, name, page),
      ];
    const otherRows = others.map(({ name, note }) => [
      assign.box("recordings", name),
      [name, h("br"), h("small", {}, note)],
      "no run",
      fileActions("recordings", name, page),
    ]);
    const rows = [...runs.map(rowOf("recordings", "files")), ...models.map(rowOf("models", "review")), ...otherRows];
    fill(
      listing,
      rows.length
        ? [everyone.length > 0 && assign.form, table(["", "File", "Kind", ""], rows)]
        : empty("There are none."),
    );
    fill(bin, binList(binned, page));
  }

  guarded(problem, reload)();
  return [
    heading("Files", "A participant's files are on their own page, under People."),
    problem,
    h(
      "div",
      { class: "columns" },
      card(
        "Files that are nobody's yet",
        uploader(() => null, page),
        listing,
      ),
      stack(card("Export", exporting(problem)), card("Bin", bin)),
    ),
  ];
}
