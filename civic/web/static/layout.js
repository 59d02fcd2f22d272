// A force layout in which a vertex, once placed, never moves again, so that only real change catches the eye.

const LENGTH = 70;

function scatter(id) {
  let hash = 2166136261;
  for (const letter of id) hash = Math.imul(hash ^ letter.charCodeAt(0), 16777619);
  return ((Math.imul(hash ^ (hash >>> 15), 2246822507) >>> 0) / 2 ** 32) * 2 * Math.PI;
}

export function place(places, ids, edges, aspect) {
  const fresh = ids.filter(id => !places.has(id));
  if (!fresh.length) return;
  const neighbours = new Map(ids.map(id => [id, new Set()]));
  for (const { _from, _to } of edges) {
    if (_from === _to || !neighbours.has(_from) || !neighbours.has(_to)) continue;
    neighbours.get(_from).add(_to);
    neighbours.get(_to).add(_from);
  }
  const isFirst = !places.size;
  const waiting = new Set(fresh);
  // Each starts beside a neighbour, which spares the forces most of the untangling.
  const seed = id => {
    const anchor = [...neighbours.get(id)].map(other => places.get(other)).find(Boolean);
    const reach = anchor ? LENGTH : LENGTH * Math.sqrt(places.size), angle = scatter(id);
    places.set(id, { x: (anchor?.x ?? 0) + reach * Math.cos(angle), y: (anchor?.y ?? 0) + reach * Math.sin(angle) });
    waiting.delete(id);
  };
  for (const first of fresh.toSorted((a, b) => neighbours.get(b).size - neighbours.get(a).size)) {
    for (const queue = [first]; queue.length; ) {
      const id = queue.shift();
      if (waiting.has(id)) seed(id), queue.push(...neighbours.get(id));
    }
  }
  const others = [...places.values()].slice(-2000);
  const moving = fresh.map(id => [places.get(id), [...neighbours.get(id)].map(other => places.get(other))]);
  const rounds = Math.max(20, Math.min(400, 4e7 / (fresh.length * others.length)));
  const gravity = isFirst ? 0.35 : 0.1, stretch = Math.min(Math.max(aspect, 0.6), 1.8);
  for (let round = 0; round < rounds; round++) {
    const heat = LENGTH * (isFirst ? 2 : 0.7) * (1 - round / rounds) ** 2 + 0.5;
    for (const [own, linked] of moving) {
      let x = (-own.x * gravity) / stretch, y = -own.y * gravity * stretch;
      for (const other of others) {
        const dx = own.x - other.x, dy = own.y - other.y, squared = dx * dx + dy * dy + 1;
        const push = (LENGTH * LENGTH) / squared * (0.5 + (LENGTH * LENGTH) / squared);
        x += dx * push;
        y += dy * push;
      }
      for (const other of linked) {
        const dx = other.x - own.x, dy = other.y - own.y, pull = Math.hypot(dx, dy) / LENGTH / Math.sqrt(linked.length);
        x += dx * pull;
        y += dy * pull;
      }
      const scale = Math.min(0.1, heat / (Math.hypot(x, y) || 1));
      own.x += x * scale;
      own.y += y * scale;
    }
  }
}
