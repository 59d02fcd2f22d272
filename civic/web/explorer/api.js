// The public HTTP API, with a login when the service asks for one.

import { $ } from "./dom.js";
import { state } from "./state.js";

const SILENT = "The service does not answer. Is it still running?";
let loggingIn = null;

function logIn() {
  const dialog = $("#login"), form = $("form", dialog);
  loggingIn ??= new Promise(resolve => {
    dialog.oncancel = event => event.preventDefault();
    form.onsubmit = async event => {
      event.preventDefault();
      const body = JSON.stringify(Object.fromEntries(new FormData(form)));
      const answer = await fetch("/_open/auth", { method: "POST", body }).then(response => response.json()).catch(() => ({ errorMessage: SILENT }));
      $(".problem", form).textContent = answer.errorMessage ?? "";
      if (!answer.jwt) return;
      sessionStorage.setItem("token", answer.jwt);
      form.reset();
      dialog.close();
      loggingIn = null;
      resolve();
    };
    dialog.showModal();
  });
  return loggingIn;
}

/** The token is forgotten here even if the service cannot be told. */
export async function logOut() {
  const headers = { Authorization: "Bearer " + sessionStorage.getItem("token") };
  await fetch("/_open/auth", { method: "DELETE", headers }).catch(() => null);
  sessionStorage.clear();
  location.reload();
}

// ArangoDB's routes answer 401 for a missing role too, and logging in again would not help with that.
const isAccepted = headers => fetch("/_api/database/user", { headers }).then(response => response.ok, () => false);

// Whole numbers beyond 2^53 keep their digits where the browser allows it.
const exactly = (_, value, context) =>
  JSON.rawJSON && Number.isInteger(value) && !Number.isSafeInteger(value) ? JSON.rawJSON(context.source) : value;

/** A successful response, with its body unread. */
export async function request(method, path, { query = {}, body, headers = {}, database = state.db, signal } = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const url = `${database ? "/_db/" + encodeURIComponent(database) : ""}${path}?${new URLSearchParams(given)}`;
  for (;;) {
    const token = sessionStorage.getItem("token");
    $("#logout").hidden = !token;
    const signed = token ? { ...headers, Authorization: "Bearer " + token } : headers;
    const response = await fetch(url, { method, headers: signed, body: body && JSON.stringify(body), signal }).catch(() => {
      throw new Error(SILENT);
    });
    if (response.status === 401 && !(token && (await isAccepted(signed)))) {
      if (token === sessionStorage.getItem("token")) await logIn();
      continue;
    }
    if (response.ok) return response;
    const refusal = JSON.parse(await response.text(), exactly);
    throw Object.assign(new Error(refusal.advice ?? refusal.errorMessage), refusal);
  }
}

export async function send(method, path, options) {
  const response = await request(method, path, options);
  return { value: JSON.parse(await response.text(), exactly), commit: Number(response.headers.get("X-Civic-Commit")) };
}

export const get = async (path, query) => (await send("GET", path, { query })).value;
export const resolve = async moment => (await send("GET", "/commits", { query: { to: moment, limit: 1 } })).commit;
/** The first commit that pruning has left, given one that was. */
export const oldestFrom = known => resolve(known).catch(error => error.oldest ?? Promise.reject(error));
export const saying = message => ({ "X-Civic-Message": encodeURIComponent(message) });

/** A read that follows on another must not go to a database that was chosen meanwhile, so this one fails. */
export async function inThisDatabase(reading) {
  const asked = state.db, answer = await reading;
  if (state.db !== asked) throw new Error("Another database was chosen.");
  return answer;
}

/** The first rows of a query, and whether there were more. */
export async function aql(query, bindVars, asOf, batchSize = 5000) {
  const body = { query, bindVars, batchSize, options: { stream: true } };
  const { value } = await inThisDatabase(send("POST", "/_api/cursor", { query: { asOf }, body }));
  if (value.hasMore) send("DELETE", "/_api/cursor/" + value.id).catch(() => {});
  return { rows: value.result, more: value.hasMore, warnings: value.extra?.warnings ?? [] };
}
