// Choosing what to draw: the whole graph if it is small, else the neighbourhood of the vertices opened so far.

import { aql, get } from "./api.js";

const MOST_DOCUMENTS = 1500, MOST_NEIGHBOURS = 40, MOST_OPENED = 30;
let opened = [];

export const closeAll = () => (opened = []);

export async function wholeGraph(moment) {
  const documents = await get("/history/show", { asOf: moment, limit: MOST_DOCUMENTS + 1 });
  return documents.length <= MOST_DOCUMENTS ? documents : null;
}

export async function collectionsAt(commit) {
  const { result } = await get("/_api/collection", { asOf: commit });
  const named = type => result.filter(collection => collection.type === type).map(collection => collection.name);
  return { vertices: named(2), edges: named(3) };
}

/** Names for a query, as bind variables. */
export const bound = names => [names.map((_, n) => "@@c" + n), Object.fromEntries(names.map((name, n) => ["@c" + n, name]))];

export async function neighbours(commit, ids, depth = 1, most = MOST_NEIGHBOURS) {
  const [names, bind] = bound((await collectionsAt(commit)).edges);
  const around = `FOR v, e IN 0..${depth} ANY id ${names} OPTIONS { order: "bfs" } LIMIT ${most + 1} RETURN [v, e]`;
  const query = `FOR id IN @ids FOR pair IN ${names.length ? `(${around})` : "[[DOCUMENT(id), null]]"} RETURN pair`;
  return (await aql(query, { ...bind, ids }, commit)).rows;
}

export async function sceneAt(commit, selected) {
  const whole = await wholeGraph(commit);
  if (whole) return { documents: whole, isWhole: true };
  const first = async names => (await Promise.all(names.map(name => get("/history/show", { asOf: commit, path: "/c/" + name, limit: 1 })))).flat()[0];
  const [chosen] = selected ? await get("/history/show", { asOf: commit, path: "/n/" + selected }) : [];
  const collections = await collectionsAt(commit);
  const seed = chosen ?? (opened.length ? null : (await first(collections.edges)) ?? (await first(collections.vertices)));
  if (seed) opened = [...new Set([...opened, seed._from ?? seed._id])].slice(-MOST_OPENED);
  const pairs = [...(await neighbours(commit, opened.slice(0, 1), 2, 80)), ...(await neighbours(commit, opened))];
  return { documents: [...new Map(pairs.flat().filter(Boolean).map(document => [document._id, document])).values()], isWhole: false };
}

export async function totalsAt(commit) {
  const groups = await get("/history/show", { asOf: commit, groupBy: "type", countsOnly: true });
  return Object.fromEntries(groups.map(group => [group.type, group.total]));
}
