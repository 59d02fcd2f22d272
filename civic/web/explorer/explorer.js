// Wiring: whenever the state changes, load what it names and hand that to each part.

import { get, logOut, oldestFrom, resolve, send } from "./api.js";
import { pageAt, showCollection } from "./collection.js";
import { $, count, fill, hint, html, latestOnly } from "./dom.js";
import { follow } from "./following.js";
import * as graph from "./graph.js";
import { resumeMarks, showMarks } from "./marks.js";
import { changesBetween, showComparison } from "./panel-compare.js";
import { showDocument } from "./panel-document.js";
import { showEdits } from "./panel-edits.js";
import { showLog } from "./panel-log.js";
import { incoming, showMerge } from "./panel-merge.js";
import { offerQueries, runQuery, showQuery } from "./panel-query.js";
import { closeAll, sceneAt, totalsAt, touchedBy, wholeGraph } from "./scene.js";
import { offerSearch } from "./search.js";
import { onChange, select, state, update } from "./state.js";
import * as timeline from "./timeline.js";

const PANELS = { log: showLog, document: showDocument, compare: showComparison, query: showQuery, edits: showEdits, merge: showMerge };
const tabs = [...document.querySelectorAll("[role=tab]")], latestTotals = latestOnly();
let history = null, lastView = null, toCentre = "", isBusy = false, isStale = false, hasNews = false;

const currentTab = () => (Object.hasOwn(PANELS, state.tab) ? state.tab : "log");

function complain(error) {
  const wayOut = (text, place) => [" ", html("a", { href: "#" + new URLSearchParams(place) }, text)];
  const usual = $("#database").dataset.default, isKnown = [...$("#database").options].some(option => option.value === state.db);
  $("#error").hidden = !error;
  fill($("#error"), error?.message, error?.oldest && wayOut("Go to the oldest commit", { db: state.db, at: error.oldest }), error && usual && (isKnown ? state.at + state.vs && wayOut("Go to the newest commit", { db: state.db }) : wayOut(`Open ${usual}`, { db: usual })));
}

async function loadHistory() {
  const { db } = state, isKnown = history?.db === db;
  const [head, allTags, oldest] = await Promise.all([resolve("HEAD"), get("/tags"), oldestFrom(isKnown ? history.oldest : 0)]);
  const tags = allTags.filter(tag => tag.commit >= oldest);
  if (isKnown && history.head === head && history.oldest === oldest && JSON.stringify(history.tags) === JSON.stringify(tags)) return;
  if (!isKnown) {
    graph.forget();
    closeAll();
    // Laying out everything that ever existed gives each vertex one good place for all moments.
    graph.arrange((await wholeGraph(`any(${oldest}..${head})`)) ?? []);
    offerQueries(oldest <= 1 && (await get("/commits", { to: Math.min(head, 1) }))[0]?.meta.queries);
    follow(db, hear, () => timeline.setConnected(false));
  }
  history = { db, oldest, head, tags };
  $("#database").value = db;
  document.title = `${db} · Civic`;
  fill($("#tag-names"), tags.map(tag => html("option", { value: tag.name })));
  timeline.showHistory(history).catch(complain);
}

async function load() {
  const { at, vs, sel, table } = state, tab = currentTab();
  const [number, base] = await Promise.all([at ? resolve(at) : history.head, vs && resolve(vs)]);
  const [[record], page, scene, earlier, changes, touched, answer, merge] = await Promise.all([
    get("/commits", { to: number, limit: 1 }),
    pageAt(number),
    table ? { documents: [], isWhole: true } : sceneAt(number, sel),
    vs && !table && sceneAt(base, sel),
    vs ? changesBetween(base, number) : [],
    vs ? new Set() : touchedBy(number, history.oldest),
    tab === "query" ? runQuery(number) : {},
    tab === "merge" && !vs && number === history.head ? incoming() : null,
  ]);
  const view = { history, commit: number, record, base, page, scene, earlier, changes, touched, answer, tab, at, sel };
  return merge ? withMerge(view, merge) : view;
}

function withMerge(view, merge) {
  const documents = new Map([...view.scene.documents, ...merge.documents].map(document => [document._id, document]));
  return { ...view, merge, scene: { ...view.scene, documents: [...documents.values()] }, changes: merge.changes, touched: new Set() };
}

function showGraph(view) {
  const { commit, scene, earlier, answer } = view, changes = new Map(view.changes.map(item => [item.node, item.event]));
  const removed = earlier ? earlier.documents.filter(document => changes.get(document._id) === "deleted") : [];
  const shown = graph.draw(answer.documents || [...scene.documents, ...removed], { changes, touched: view.touched, selected: state.sel, comparing: Boolean(earlier || view.merge) });
  if (toCentre && toCentre === view.sel) graph.centre(toCentre), (toCentre = "");
  const extent = `${count(shown.vertices, "vertex", "vertices")}, ${count(shown.edges, "edge")}`;
  $("#extent").textContent = answer.documents ? `The query's result: ${extent}` : scene.isWhole ? extent : `A neighbourhood: ${extent}`;
  if (view.merge) $("#extent").prepend(`With ${view.merge.from}: `);
  const isPart = !scene.isWhole && !answer.documents;
  latestTotals(async () => isPart && totalsAt(commit), totals => {
    if (totals) $("#extent").append(` of ${count(totals.vertex ?? 0, "vertex", "vertices")}, ${count(totals.edge ?? 0, "edge")}. Click a vertex to expand it.`);
  }, complain);
  $("#empty").hidden = shown.vertices > 0;
  fill($("#empty"), history.head ? hint(answer.documents ? "The query's result holds no vertices." : "No vertices at this moment. Move the slider to see another.") : [
    html("h2", {}, "No history yet"),
    hint("Write through the ", html("a", { href: "/schema" }, "API"), ", or bring a file with ", html("code", {}, "civic import"), "."),
    hint("Data that is already in the database can be committed under Edits."),
    hint("To look around first, run ", html("code", {}, "civic demo"), "."),
  ]);
}

function showTime({ at, commit, record }) {
  if (at === state.at) timeline.showMoment(commit, record);
  showMarks(history, commit);
}

function show(view) {
  lastView = view;
  showCollection(view);
  if (!view.page.name) showGraph(view);
  $("#comparing").hidden = view.base === "";
  $("#comparing").textContent = `Since commit ${view.base} ✕`;
  showTime(view);
  // Drawing these again would lose a message that is being typed.
  if (!(view.isNews && ["edits", "merge"].includes(view.tab))) PANELS[view.tab](view);
}

/** Someone who is looking at the past stays there: only the slider and the log grow. */
async function showNews() {
  if (!state.at || !$("#error").hidden || lastView.commit < history.oldest) return show({ ...(await load()), isNews: true });
  showTime(lastView);
  if (lastView.tab === "log") showLog({ ...lastView, history, isNews: true });
}

async function hear(head) {
  timeline.setConnected(true);
  if (head === history.head && $("#error").hidden) return resumeMarks();
  hasNews = true;
  await catchUp();
}

function refresh() {
  for (const tab of tabs) {
    const isCurrent = tab.dataset.tab === currentTab();
    tab.setAttribute("aria-selected", isCurrent);
    tab.tabIndex = isCurrent ? 0 : -1;
    $("#" + tab.dataset.tab).hidden = !isCurrent;
  }
  isStale = true;
  return catchUp();
}

/** One load at a time: dragging the slider asks only for where it is when the last picture is done. */
async function catchUp() {
  if (isBusy) return;
  isBusy = true;
  $("main").setAttribute("aria-busy", true);
  while (isStale || hasNews) {
    const isAsked = isStale;
    isStale = hasNews = false;
    try {
      if (!state.db) update({ db: $("#database").dataset.default }, { quietly: true });
      await loadHistory();
      isAsked ? show(await load()) : await showNews();
      complain(null);
    } catch (error) {
      timeline.setPlaying(false);
      if (!isStale) complain(error);
    }
  }
  isBusy = false;
  $("main").setAttribute("aria-busy", false);
  timeline.drawn();
}

async function start() {
  const names = (await send("GET", "/_api/database/user", { database: "" })).value.result;
  const usual = await send("GET", "/_api/database/current", { database: "" }).then(({ value }) => value.result.name, () => names[0]);
  if (!usual) throw new Error("You have no role on any database. Ask an admin for one.");
  fill($("#database"), names.map(name => html("option", {}, name))).dataset.default = usual;
  onChange(refresh);
  await refresh();
}

tabs.forEach((tab, index) => {
  tab.addEventListener("click", () => update({ tab: tab.dataset.tab }));
  tab.addEventListener("keydown", ({ key }) => {
    const next = { ArrowLeft: tabs.at(index - 1), ArrowRight: tabs[(index + 1) % tabs.length] }[key];
    if (next) next.focus(), next.click();
  });
});
$("#database").addEventListener("change", ({ target }) => update({ db: target.value, at: "", vs: "", sel: "", table: "", page: "" }));
$("#comparing").addEventListener("click", () => update({ vs: "" }));
$("#logout").addEventListener("click", logOut);
$("#theme").addEventListener("click", () => {
  const theme = document.documentElement.dataset.theme || (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  localStorage.setItem("theme", (document.documentElement.dataset.theme = theme === "dark" ? "light" : "dark"));
});
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
offerSearch(() => lastView?.commit ?? 0, id => select((toCentre = id)));
start().catch(complain);
