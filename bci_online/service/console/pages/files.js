// @ts-check

import { askingButton, button } from "../controls.js";
import { h, keyed } from "../dom.js";
import { card, columns, empty, heading, p, problemPlace, row, small, soft, stack } from "../layout.js";
import { fileTables } from "../parts/file-tables.js";
import { uploader } from "../parts/uploader.js";
import { api, fetched, get } from "../store.js";
import { daysOf, download } from "../study.js";

/** @type {(item: Api.Schemas["Binned"], reload: () => unknown) => HTMLElement} */
function binEntry({ id, kind, name, removed }, reload) {
  const restore = button("Restore", () => api("POST", `/bin/${id}/restore`).finally(reload));
  const erase = askingButton("Erase", "For good?", () => api("DELETE", `/bin/${id}`).finally(reload));
  const remark = small(`${kind}, removed ${new Date(1000 * removed).toLocaleDateString("sv")}`);
  return h("div", { class: "binned" }, p(name, " ", remark), h("span", { class: "actions" }, restore, erase));
}

function exporting() {
  const status = h("small", { role: "status" });
  /** @type {(label: string, path: string, file: string) => HTMLElement} */
  const offer = (label, path, file) =>
    button(label, () => {
      status.textContent = `Writing ${file}…`;
      return download(path, file).finally(() => status.replaceChildren());
    });
  const results = offer("Results as CSV", "/export/results", "results.csv");
  return [soft("Of every participant."), row(results, offer("Runs as BIDS", "/export/bids", "bids.zip")), status];
}

export function files() {
  const stored = fetched(() => Promise.all([daysOf(null), get("/models"), get("/participants"), get("/bin")]));
  const listing = keyed(stored, (found) => {
    if (!found) return () => stored.isAwaited() && empty("Loading…");
    const [[loose], models, everyone] = found;
    const tables = fileTables(everyone, stored.again);
    const table = tables.table({ ...loose, models });
    return table ? [everyone.length > 0 && tables.assigning, table] : empty("There are none.");
  });
  const binned = () => stored()?.[3];
  const bin = keyed(binned, (items) =>
    items?.length ? items.map((item) => binEntry(item, stored.again)) : items && empty("The bin is empty."),
  );
  const loose = card("Files that are nobody's yet", [uploader(() => null, stored.again), listing]);
  return [
    heading("Files", "A participant's files are on their own page, under People."),
    columns("", loose, stack(card("Export", exporting(), problemPlace()), card("Bin", bin))),
  ];
}
