// One document: its state at the moment, who last set each attribute, its versions, and restoring one.

import { get, resolve, saying, send } from "./api.js";
import { $, changeEntry, contentOf, fill, hint, html, link, patchList, problem, shorten } from "./dom.js";
import { commitEntry } from "./panel-log.js";
import { neighbours } from "./scene.js";
import { select, showNewest, state, update } from "./state.js";

const MOST_VERSIONS = 100;
const show = contentOf($("#document"));

function attributes(document, blame) {
  const rows = Object.entries(document).filter(([name]) => !["_key", "_id", "_rev"].includes(name)).map(([name, value]) => {
    const by = blame["/" + name.replaceAll("~", "~0").replaceAll("/", "~1")];
    const shown = ["_from", "_to"].includes(name) ? link(value, () => select(value)) : shorten(JSON.stringify(value), 5000);
    const blamed = link(`#${by.commit} ${by.author ?? ""}`, () => update({ at: by.commit }));
    blamed.title = by.message ?? "";
    return html("tr", {}, html("th", {}, name), html("td", {}, html("div", { class: "value" }, shown)), html("td", {}, blamed));
  });
  return html("table", { class: "attributes", "aria-label": "Attributes, and the commit that last set each" }, rows);
}

async function previewRestore(id, commit) {
  const dialog = $("#preview"), body = { path: "/n/" + id, to: commit };
  const cancel = html("button", { click: () => dialog.close() }, "Cancel");
  try {
    const head = await resolve("HEAD");
    const { value } = await send("POST", "/event/patch", { body: { ...body, dryRun: true } });
    // Only what was previewed is written: if anyone commits meanwhile, the service refuses.
    const headers = { ...saying(`Restore ${id} to commit ${commit}`), "X-Civic-If-Head": head };
    const confirm = () => send("POST", "/event/patch", { body, headers }).then(
      () => (dialog.close(), showNewest()),
      error => fill(dialog, problem(error), cancel),
    );
    const changes = value.preview.map(item => changeEntry(item.event, item.node, item.command));
    fill(
      dialog,
      html("h2", {}, `Restore to commit ${commit}`),
      hint(changes.length ? "A new commit will make these changes. History is kept." : "The document is like this already."),
      changes,
      html("div", { class: "row" }, changes.length > 0 && html("button", { class: "primary", click: confirm }, "Restore"), cancel),
    );
  } catch (error) {
    fill(dialog, problem(error), cancel);
  }
  dialog.showModal();
}

async function describe(id, commit) {
  const path = "/n/" + id;
  const [[document], versions, [last]] = await Promise.all([
    get("/history/show", { path, asOf: commit }),
    get("/event/log", { path, limit: MOST_VERSIONS + 1 }),
    get("/event/log", { path, to: commit, limit: 1 }),
  ]);
  const [blame, [change], around] = await Promise.all([
    document && get("/history/blame", { id, asOf: commit }),
    last ? get("/event/diff", { path, from: last.commit - 1, to: last.commit }) : [],
    document && !document._from ? neighbours(commit, [id]) : [],
  ]);
  const linked = [...new Set(around.filter(([vertex, edge]) => vertex && edge).map(([vertex]) => vertex._id))];
  const absent = last ? `It was deleted in commit ${last.commit}.` : versions.length ? "It does not exist yet at this moment." : "History has no such document.";
  return [
    html("h2", {}, id),
    document ? attributes(document, blame) : hint(absent),
    document && versions[0].commit > commit && html("button", { click: () => previewRestore(id, commit) }, "Restore this version…"),
    change && [html("h3", {}, `What commit ${last.commit} changed`), patchList(change.commands[0])],
    linked.length > 0 && [html("h3", {}, "Linked to"), html("p", {}, linked.map((other, n) => [n > 0 && ", ", link(other, () => select(other))]))],
    html("h3", {}, versions.length > MOST_VERSIONS ? `The latest ${MOST_VERSIONS} versions` : "Versions"),
    html("div", {}, versions.slice(0, MOST_VERSIONS).map(event => commitEntry(event, last?.commit, event.event))),
  ];
}

export const showDocument = ({ commit }) =>
  show(() => (state.sel ? describe(state.sel, commit) : hint("Click a vertex or an edge, or find one with the search box.")));
