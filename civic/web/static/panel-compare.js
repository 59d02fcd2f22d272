// What differs between another moment and the slider's.

import { get } from "./api.js";
import { $, changeEntry, contentOf, count, hint } from "./dom.js";
import { select, state, update } from "./state.js";

const MOST_CHANGES = 1500, MOST_LISTED = 200;
const panel = $("#compare"), form = $("form", panel), show = contentOf(panel);
const UNDONE = { created: "deleted", deleted: "created", updated: "updated" };

export async function changesBetween(base, commit) {
  const reverse = base > commit;
  const items = await get("/event/diff", { from: Math.min(base, commit), to: Math.max(base, commit), squash: true, reverse, limit: MOST_CHANGES });
  return items.map(({ node, events: [{ event }], commands: [patch] }) => ({ node, patch, event: reverse ? UNDONE[event] : event }));
}

export function showComparison({ commit, base, changes }) {
  if (document.activeElement !== form.elements.base) form.elements.base.value = state.vs;
  show(() => {
    if (!state.vs) return hint("Name another moment to see what was added, changed and removed from then to the slider's.");
    const total = (changes.length === MOST_CHANGES ? "At least " : "") + count(changes.length, "document differs", "documents differ");
    return [
      hint(`${total} from commit ${base} to commit ${commit}.`, changes.length > MOST_LISTED && ` The first ${MOST_LISTED} are listed.`),
      changes.slice(0, MOST_LISTED).map(item => changeEntry(item.event, item.node, item.patch, select)),
    ];
  });
}

form.addEventListener("submit", event => (event.preventDefault(), update({ vs: form.elements.base.value.trim() })));
form.addEventListener("reset", () => update({ vs: "" }));
