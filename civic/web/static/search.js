// Finding a document of the moment by its id, key or name.

import { aql } from "./api.js";
import { $, fill, hint, html, labelOf, latestOnly, problem } from "./dom.js";
import { bound, collectionsAt } from "./scene.js";

const MOST_FOUND = 8;
const form = $("#search"), input = $("input", form), list = $("#found"), latest = latestOnly();

async function find(text, commit) {
  const [names, bind] = bound((await collectionsAt(commit)).vertices);
  const matching = name => `(FOR d IN ${name}
    FILTER CONTAINS(LOWER(CONCAT_SEPARATOR(" ", d._key, d.name, d.label, d.title)), LOWER(@text)) LIMIT ${MOST_FOUND} RETURN d)`;
  const query = `LET exact = DOCUMENT(@text) FOR found IN exact ? [exact] : FLATTEN([${names.map(matching)}]) LIMIT ${MOST_FOUND} RETURN found`;
  return (await aql(query, { ...bind, text }, commit)).rows;
}

export function offerSearch(commitNow, choose) {
  const close = () => (list.hidden = true);
  const pick = id => (close(), choose(id));
  const open = (...items) => (fill(list, items.flat().map(item => html("li", {}, item))), (list.hidden = false));
  const entry = found => html("button", { class: "entry", type: "button", click: () => pick(found._id) }, labelOf(found), html("small", {}, found._id));
  form.addEventListener("submit", event => {
    event.preventDefault();
    const use = found => (found.length === 1 ? pick(found[0]._id) : open(found.length ? found.map(entry) : hint("Nothing like that at this moment.")));
    if (input.value.trim()) latest(() => find(input.value.trim(), commitNow()), use, error => open(problem(error)));
  });
  form.addEventListener("keydown", event => event.key === "Escape" && close());
  addEventListener("pointerdown", event => form.contains(event.target) || close());
}
