// @ts-check

import { button, field, form, PRIMARY, route } from "../controls.js";
import { h } from "../dom.js";
import { card, columns, empty, heading, p, row, soft, stack, table } from "../layout.js";
import { api, changeSession, fetched, get, participant } from "../store.js";
import { beginSitting } from "../study.js";

const LEAD = "A sitting brings back a participant's stream and last model. Changing participant pauses commands.";

function newParticipant() {
  const code = h("input", { required: true, placeholder: "P01", autocomplete: "off" });
  const notes = h("textarea", { rows: 2 });
  async function add() {
    await api("POST", "/participants", { code: code.value.trim(), notes: notes.value });
    location.hash = route("people", code.value.trim());
  }
  return form(add, field("Code, never a name", code), field("Notes", notes), row(h("button", PRIMARY, "Add")));
}

function sitting() {
  if (!participant()) return soft("No participant is chosen. New runs and models are listed under Files.");
  const end = button("End the sitting", () => changeSession({ participant: null }));
  return [p(`New runs and models belong to ${participant()}.`), row(end)];
}

export function people() {
  const [everyone, filter] = [fetched(() => get("/participants")), h("input", { type: "search" })];
  function listing() {
    const shown = everyone()?.filter(({ code }) => code.toLowerCase().includes(filter.value.toLowerCase()));
    if (!shown) return everyone.isAwaited() && empty("Loading…");
    if (!shown.length) return empty(everyone()?.length ? "No code matches." : "There is no participant yet.");
    const rows = shown.map(({ code, days, runs, models, last_day }) => {
      const start = button("Start a sitting", () => beginSitting(code));
      return [h("a", { href: `#${route("people", code)}` }, code), days, runs, models, last_day ?? "–", start];
    });
    return table(["Code", "Days", "Runs", "Models", "Last day", ""], rows);
  }
  const side = stack(card("Now", sitting), card("New participant", newParticipant()));
  return [heading("People", LEAD), columns("", card("Participants", field("Find", filter), listing), side)];
}
