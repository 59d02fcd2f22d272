// The list of commits. Filters go through the event log, which can search documents' histories.

import { get } from "./api.js";
import { $, contentOf, count, hint, html, when } from "./dom.js";
import { update } from "./state.js";

const PAGE = 50;
const panel = $("#log"), form = $("form", panel), show = contentOf(panel);
let loadedFor = null, current = 0;

export function commitEntry(commit, number, detail) {
  const about = [`#${commit.commit}`, when(commit.time ?? commit.ctime), commit.author, detail].filter(Boolean).join(" · ");
  const attributes = { class: "entry", "data-commit": commit.commit, "aria-current": commit.commit === number };
  const title = commit.message ?? html("span", { class: "soft" }, commit.external || commit.kind === "external" ? "Direct edits" : "No message");
  return html("button", { ...attributes, click: () => update({ at: commit.commit }) }, title, html("small", {}, about));
}

async function page(to) {
  const { message, author, path } = Object.fromEntries(new FormData(form));
  if (!message && !author && !path) return get("/commits", { to, limit: PAGE }).then(commits => [commits, commits.length === PAGE]);
  const postFilter = message && `CONTAINS(LOWER(message), ${JSON.stringify(message.toLowerCase())})`;
  const events = await get("/event/log", { to, author, path, postFilter, limit: PAGE * 10 });
  return [[...new Map(events.map(event => [event.commit, event])).values()], events.length === PAGE * 10];
}

async function entries(to) {
  const [commits, hasMore] = await page(to);
  const older = async ({ target }) => target.replaceWith(...(await entries(commits.at(-1).commit - 1)));
  const listed = commits.map(commit => commitEntry(commit, current, commit.changes && count(commit.changes, "change")));
  return [html("div", {}, listed), ...(hasMore ? [html("button", { click: older }, "Older")] : [])];
}

const load = () => show(async () => {
  const parts = await entries(loadedFor.head);
  return parts[0].children.length ? parts : hint("No commits match.");
});

export function showLog({ history, commit }) {
  current = commit;
  for (const entry of panel.querySelectorAll(".entry")) entry.setAttribute("aria-current", Number(entry.dataset.commit) === commit);
  if (loadedFor !== history) (loadedFor = history), load();
}

form.addEventListener("submit", event => (event.preventDefault(), load()));
