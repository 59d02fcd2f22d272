// Finding the commits at which a query's answer changed, and keeping up as more arrive.

import { send } from "./api.js";
import { shorten } from "./dom.js";
import { isObject } from "./rows.js";

const PAGE = 500, AT_ONE_GO = 5000, MOST_KEPT = 10;

/** The number that an answer is; null if it is empty, and undefined if it is anything else. */
function numberOf(rows) {
  if (rows.length > 1) return undefined;
  const [row = null] = rows, values = isObject(row) ? Object.values(row) : [row];
  return values.length === 1 && (values[0] === null || typeof values[0] === "number") ? values[0] : undefined;
}

/** Thousands of changes are held, so each keeps only what is shown of it. */
function brief({ result, added, removed, events, ...commit }) {
  const some = (items, shown) => ({ total: items.length, first: items.slice(0, MOST_KEPT).map(shown) });
  const text = row => shorten(JSON.stringify(row), 200);
  const documents = some(events, ({ event, meta }) => ({ event, node: meta.id }));
  return { ...commit, value: numberOf(result), added: some(added, text), removed: some(removed, text), documents };
}

/**
 * `changes` holds those after `oldest` and up to `upto`. They come from the feed's standing query, whose pages are
 * bounded in time and size, so a long history fills in as it is read.
 */
export class Answers {
  changes = [];
  firstValue = null;
  upto = null;
  error = null;
  isReading = false;
  #most = AT_ONE_GO;
  #pastAsOf; // a later commit that changes the past, such as a purge, makes what has been read stale
  #stop = new AbortController();

  constructor(query, { db, oldest, head }, onProgress) {
    Object.assign(this, { query, db, oldest, head, onProgress });
    this.#pastAsOf = head;
  }

  get isComplete() {
    return this.upto !== null && this.upto >= this.head;
  }

  async readTo(head) {
    this.head = head;
    // A refusal would only be repeated; a lost connection or a busy service may have passed.
    const isRefused = this.error?.code && this.error.code !== 503;
    if (this.isReading || this.isComplete || isRefused || this.changes.length >= this.#most) return;
    [this.isReading, this.error] = [true, null];
    try {
      while (!this.isComplete && this.changes.length < this.#most) {
        this.onProgress();
        await this.#readPage();
      }
    } catch (error) {
      this.error = error;
    }
    this.isReading = false;
    this.onProgress();
  }

  readOn() {
    this.#most = this.changes.length + AT_ONE_GO;
    this.readTo(this.head);
  }

  stop() {
    this.#stop.abort();
  }

  async #readPage() {
    const ask = async (path, query) => (await send("POST", path, { query, body: { query: this.query }, database: this.db, signal: this.#stop.signal })).value;
    if (this.upto === null) {
      const [first] = await ask("/history/timeline", { from: this.oldest, to: this.oldest });
      [this.firstValue, this.upto] = [numberOf(first.result), this.oldest];
    } else {
      const { commits, next } = await ask("/feed", { after: this.upto, limit: PAGE });
      const rewrite = commits.findLast(({ reset, commit }) => reset && commit > this.#pastAsOf);
      if (rewrite) {
        [this.changes, this.upto, this.#pastAsOf] = [[], null, rewrite.commit];
        return;
      }
      this.changes.push(...commits.filter(({ reset, added, removed }) => !reset || added.length + removed.length).map(brief));
      this.upto = next;
    }
  }
}
