// One document: its state at the moment, who last set each attribute, its versions, and restoring one.

import { get, resolve, saying, send } from "./api.js";
import { $, changeEntry, contentOf, count, fill, hint, html, isNested, link, patchList, problem, shorten } from "./dom.js";
import { commitEntry } from "./panel-log.js";
import { MOST_NEIGHBOURS, neighbours } from "./scene.js";
import { select, showNewest, state, update } from "./state.js";

const MOST_VERSIONS = 100, MOST_PARTS = 200, LONGEST_INLINE = 40;
const show = contentOf($("#document")), unfolded = new Set();

/** A merge names the commits that it took from even after their database has been dropped. */
function blameLink(by) {
  const text = `${by.database ?? ""}#${by.commit} ${by.author ?? ""}`;
  if (by.database && ![...$("#database").options].some(option => option.value === by.database)) return html("span", {}, text);
  return link(text, () => update({ at: by.commit, ...(by.database && { db: by.database, vs: "" }) }));
}

/** One row for each part of a value, with the commit that last set it. Large parts unfold, and stay so as the slider moves. */
function attributes(value, blame, above = "") {
  const parts = Object.entries(value).filter(([name]) => above || !["_key", "_id", "_rev"].includes(name));
  const rows = parts.slice(0, MOST_PARTS).map(([name, part]) => {
    const pointer = above + "/" + name.replaceAll("~", "~0").replaceAll("/", "~1"), by = blame[pointer], text = JSON.stringify(part);
    const blamed = by && blameLink(by);
    if (by) blamed.title = [by.author, by.message].filter(Boolean).join(": ");
    const row = (tag, shown) =>
      html(tag, { class: "attribute", "data-pointer": pointer }, html("b", {}, name), html("span", { class: "value" }, shown), blamed);
    if (["/_from", "/_to"].includes(pointer)) return row("div", link(part, () => select(part)));
    if (!isNested(part) || text.length <= LONGEST_INLINE) return row("div", shorten(text, 5000));
    const fold = html("details", {}, row("summary", count(Object.keys(part).length, Array.isArray(part) ? "item" : "attribute")));
    const build = () => fold.children.length === 1 && fold.append(attributes(part, blame, pointer));
    fold.addEventListener("toggle", () => (fold.open ? (unfolded.add(pointer), build()) : unfolded.delete(pointer)));
    if ((fold.open = unfolded.has(pointer))) build();
    return fold;
  });
  return html("div", { class: "attributes" }, rows, parts.length > MOST_PARTS && hint(`and ${parts.length - MOST_PARTS} more`));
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
    get("/event/log", { path, related: true, limit: MOST_VERSIONS + 1 }),
    get("/event/log", { path, to: commit, limit: 1 }),
  ]);
  const [blame, [change], around] = await Promise.all([
    document && get("/history/blame", { id, asOf: commit }),
    last ? get("/event/diff", { path, from: last.commit - 1, to: last.commit }) : [],
    document && !document._from ? neighbours(commit, [id]) : [],
  ]);
  const linked = [...new Set(around.filter(([vertex, edge]) => vertex && edge).map(([vertex]) => vertex._id))];
  const isOld = document && versions.some(event => !event.database && event.commit > commit);
  const absent = last ? `It was deleted in commit ${last.commit}.` : versions.length ? "It does not exist yet at this moment." : "History has no such document.";
  return [
    html("div", { class: "row heading" }, html("h2", {}, id), isOld && html("button", { click: () => previewRestore(id, commit) }, "Restore this version…")),
    document ? attributes(document, blame) : hint(absent),
    change && [html("h3", {}, `What commit ${last.commit} changed`), patchList(change.commands[0])],
    linked.length > 0 && [html("h3", {}, around.length > MOST_NEIGHBOURS ? "Linked to, among others" : "Linked to"), html("p", {}, linked.map((other, n) => [n > 0 && ", ", link(other, () => select(other))]))],
    html("h3", {}, versions.length > MOST_VERSIONS ? `The latest ${MOST_VERSIONS} versions` : "Versions"),
    html("div", {}, versions.slice(0, MOST_VERSIONS).map(event => commitEntry(event, last?.commit, event.event))),
  ];
}

export const showDocument = ({ commit }) =>
  show(() => (state.sel ? describe(state.sel, commit) : hint("Click a vertex or an edge, or find one with the search box.")));
