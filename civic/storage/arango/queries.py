"""Every AQL query that the backend sends. All are fixed and read-only, and none sorts or pages by a user's string.

Most return a single row, so that they take one round trip whatever the size of the answer. No loop that is
sorted has an OR or an IN, with which the optimizer would read its whole range and sort that. No attribute is
spelt `.until`, which is a keyword in 4.x.
"""

_LAST_COMMIT = "FIRST(FOR c IN civic_commits SORT c.number DESC LIMIT 1 RETURN c)"
_HEADS = "(FOR h IN civic_heads FILTER h._key IN @keys RETURN h)"
_WATERMARK = 'FIRST(FOR m IN civic_notes FILTER m._key == "skeleton" RETURN m.position)'
_IDENTITY = 'FIRST(FOR m IN civic_notes FILTER m._key == "format" RETURN m.id)'
_SPAN = "[e.node, e.since, e.`until`, e.source, e.target]"

STATE = f"""LET latest = {_LAST_COMMIT}
LET marks = (FOR m IN civic_notes FILTER m._key IN ["snapshots", "skeleton"] RETURN m)
LET seen = FIRST(FOR c IN civic_commits FILTER c._key == @seen RETURN c.time)
RETURN {{head: latest.number || 0, catalog: latest.catalog || 0, marks, time: latest.time, seen,
    id: {_IDENTITY}}}"""

COMMITS = "RETURN (FOR c IN civic_commits FILTER c._key IN @keys RETURN c)"
COMMIT_AT = "RETURN FIRST(FOR c IN civic_commits FILTER c.time <= @time SORT c.time DESC LIMIT 1 RETURN c.number) || 0"
# Every collation sorts hexadecimal digits of one length as their numbers.
COMMITS_WITH_HASH = """RETURN (FOR c IN civic_commits
    FILTER c.hash >= @lowest AND c.hash <= @highest LIMIT @most RETURN c.number)"""
HEADS = f"RETURN {_HEADS}"
LAST_COMMIT_AND_HEADS = f"RETURN {{latest: {_LAST_COMMIT}, heads: {_HEADS}, id: {_IDENTITY}}}"
NOTES = "RETURN (FOR n IN civic_notes FILTER n.kind == @kind RETURN [n.name, n.value])"
NOTE = "RETURN FIRST(FOR n IN civic_notes FILTER n._key == @key RETURN n.value)"

KNOWN_IDS = """RETURN (FOR h IN civic_heads
    FILTER h.collection == @collection AND h.rank > @after AND h.born <= @born
    SORT h.collection, h.rank LIMIT @most RETURN h.node)"""

_WANTED = """FILTER (@kind == null ? true : e.event == @kind) AND (@author == null ? true : e.author == @author)
    FILTER @structural ? (e.event == "updated" ? e.ends != null : true) : true"""
_PATCH = "FIRST(FOR c IN civic_commands FILTER c._key == e._key RETURN c.patch)"
_OF_ALL = f"""FOR e IN civic_events FILTER e.position >= @lowest AND e.position <= @highest
    FILTER LEFT(e.collection, 1) != ":" {_WANTED}"""
# A range is a node or a collection, with its lowest and its highest position.
_OF_ONE = f"""FOR e IN civic_events FILTER e.FIELD == own[0] AND e.position >= own[1] AND e.position <= own[2]
    {_WANTED}"""


def _events(field: str | None, order: str, patches: bool) -> str:
    page = f"LIMIT @skip, @most RETURN {f'MERGE(e, {{patch: {_PATCH}}})' if patches else 'e'}"
    if field is None:
        return f"RETURN ({_OF_ALL} SORT e.position {order} {page})"
    loop = f"{_OF_ONE.replace('FIELD', field)} SORT e.{field} {order}, e.position {order} {page}"
    return f"RETURN (FOR own IN @ranges RETURN ({loop}))"


EVENTS = {
    (field, order == "DESC", patches): _events(field, order, patches)
    for field in (None, "node", "collection")
    for order in ("ASC", "DESC")
    for patches in (False, True)
}
_COUNTED = "COLLECT value = e.@field WITH COUNT INTO total SORT null RETURN [value, total]"
TALLY: dict[str | None, str] = {
    None: f"{_OF_ALL} {_COUNTED}",
    **{field: f"FOR own IN @ranges {_OF_ONE.replace('FIELD', field)} {_COUNTED}" for field in ("node", "collection")},
}

# Each range is made empty when its part is not needed, so that no index is walked in vain.
RECIPES = f"""RETURN (FOR wanted IN @wanted
    LET head = FIRST(FOR h IN civic_heads FILTER h._key == wanted.key RETURN h)
    LET current = head == null OR head.position <= wanted.position
    LET upto = current ? -1 : wanted.position
    LET event = FIRST(FOR e IN civic_events FILTER e.node == wanted.node AND e.position <= upto
        SORT e.node DESC, e.position DESC LIMIT 1 RETURN e)
    LET reached = event == null OR event.event == "deleted" ? -1 : event.position
    LET birth = event.life[0] || 0
    LET snapshot = FIRST(FOR s IN civic_snapshots
        FILTER s.node == wanted.node AND s.position >= birth AND s.position <= reached
        SORT s.node DESC, s.position DESC LIMIT 1 RETURN s)
    LET backwards = reached > 0 AND head.alive AND head.life[0] == birth
        AND head.version - event.version < event.version - (snapshot.version || event.life[1])
    LET lowest = backwards ? reached + 1 : (snapshot == null ? birth : snapshot.position + 1)
    LET highest = backwards ? head.position : reached
    LET patches = (FOR e IN civic_events
        FILTER e.node == wanted.node AND e.position >= lowest AND e.position <= highest
        SORT e.node, e.position RETURN [e.version, {_PATCH}])
    RETURN {{
        rev: current ? (head.alive ? head.rev : null) : (reached > 0 ? event.rev : null),
        base: current OR backwards ? head.content : snapshot.content,
        backwards,
        patches
    }})"""

SNAPSHOTS = "RETURN (FOR s IN civic_snapshots FILTER s.node IN @ids RETURN s)"

SPANS = f"""RETURN {{
    watermark: {_WATERMARK},
    vertices: (FOR v IN civic_skeleton_vertices FILTER v._key IN @keys RETURN v),
    edges: (FOR e IN civic_skeleton_edges FILTER e.node IN @ids RETURN {_SPAN})
}}"""

_ADJACENT = f"""RETURN {{watermark: {_WATERMARK}, links: (FOR vertex IN vertices
    LET hub = CONCAT("civic_skeleton_vertices/", SHA256(vertex))
    LET leaving = (FOR e IN civic_skeleton_edges
        FILTER e._from == hub AND e.collection IN @leaving AND e.`until` > @earliest AND e.since <= @latest
        RETURN {_SPAN})
    LET arriving = (FOR e IN civic_skeleton_edges
        FILTER e._to == hub AND e.collection IN @arriving AND e.`until` > @earliest AND e.since <= @latest
        RETURN {_SPAN})
    RETURN [vertex, leaving, arriving])}}"""
LINKS = f"LET vertices = @vertices\n{_ADJACENT}"
# The traversal only chooses whose edges come along. Each vertex's list is complete whatever it finds.
REACH = {
    direction: f"""WITH civic_skeleton_vertices
LET farther = (FOR origin IN @vertices
    FOR v, step, path IN 1..@depth {direction} CONCAT("civic_skeleton_vertices/", SHA256(origin)) civic_skeleton_edges
        OPTIONS {{order: "bfs", uniqueVertices: "global"}}
        FILTER path.edges[*].since ALL <= @latest AND path.edges[*].`until` ALL > @earliest
            AND path.edges[*].collection ALL IN @collections
        LIMIT @most
        RETURN [step.source, step.target])
LET vertices = UNION_DISTINCT(@vertices, FLATTEN(farther))
{_ADJACENT}"""
    for direction in ("OUTBOUND", "INBOUND", "ANY")
}

ENTRIES = {
    descending: f"""RETURN {{
    numbers: (FOR n IN civic_notes FILTER n.kind == @kind RETURN n.value.number),
    entries: (FOR e IN civic_entries FILTER e.number == @number AND e.value >= @lowest AND e.value < @above
        FILTER e.since <= @commit AND e.`until` > @commit
        SORT e.number {order}, e.value {order} LIMIT @most RETURN [e.value, e.node])
}}"""
    for descending, order in ((False, "ASC"), (True, "DESC"))
}
# The `+ 0` keeps the optimizer from filtering by `number` first, which would read all the entries of one index.
OPEN_ENTRIES = """RETURN (FOR e IN civic_entries
    FILTER e.node IN @ids AND e.`until` == @open AND e.number + 0 == @number RETURN e)"""
ENTRY_KEYS = "RETURN (FOR e IN civic_entries FILTER e.number == @number LIMIT @most RETURN e._key)"

ERASABLE = """RETURN {
    events: (FOR e IN civic_events FILTER e.node IN @ids RETURN e._key),
    snapshots: (FOR s IN civic_snapshots FILTER s.node IN @ids RETURN s._key),
    entries: (FOR e IN civic_entries FILTER e.node IN @ids RETURN e._key),
    vertices: (FOR v IN civic_skeleton_vertices FILTER v._key IN @keys RETURN v._key),
    edges: (FOR e IN civic_skeleton_edges FILTER e.node IN @ids RETURN e._key)
}"""

PRUNABLE = """RETURN (FOR node IN @ids RETURN {
    events: (FOR e IN civic_events FILTER e.node == node AND e.position <= @position RETURN e._key),
    snapshots: (FOR s IN civic_snapshots FILTER s.node == node AND s.position <= @position RETURN s._key),
    entries: (FOR e IN civic_entries FILTER e.node == node AND e.`until` <= @commit RETURN e._key),
    edges: (FOR e IN civic_skeleton_edges FILTER e.node == node AND e.`until` <= @commit RETURN e._key)
})"""

# The live collections

# On a cluster, DOCUMENT() would take a round trip for each document.
_LISTED = "FOR d IN @@collection FILTER d._key IN @own"
LIVE = f"RETURN ({_LISTED} RETURN d)"
LIVE_AND_HEADS = f"RETURN {{live: ({_LISTED} RETURN d), heads: {_HEADS}}}"
KEYS = "RETURN (FOR d IN @@collection LIMIT @most RETURN d._key)"
COUNT = "FOR d IN @@collection COLLECT WITH COUNT INTO total RETURN total"
ALL_KEYS = "FOR d IN @@collection RETURN d._key"
SIZES = f"RETURN ({_LISTED} RETURN [d._id, LENGTH(JSON_STRINGIFY(d))])"
# Equality filters, written as simply as possible so that the optimizer uses the user's indexes for them.
MATCHING = {
    count: f"FOR d IN @@collection FILTER {' AND '.join(f'd.@path{n} IN @values{n}' for n in range(count))} RETURN d"
    for count in range(1, 5)
}
SCAN = "FOR d IN @@collection RETURN d"
EDGES = {side: f"FOR e IN @@collection FILTER e.{side} IN @vertices RETURN e" for side in ("_from", "_to")}
GRAPHS_AND_TRACKED = """RETURN {
    graphs: (FOR g IN _graphs RETURN g),
    tracked: (FOR h IN civic_heads FILTER h.collection == ":collections" AND h.alive RETURN h.key)
}"""
EVER = "FOR h IN civic_heads FILTER h.collection == @name RETURN h.node"
# A cursor answers only when a batch is full, so these queries give a row for every document: its id, or else null.
CHANGED = """FOR d IN @@collection
    LET committed = FIRST(FOR h IN civic_heads FILTER h._key == SHA256(d._id) RETURN h.alive ? h.rev : null)
    RETURN committed == d._rev ? null : d._id"""
ALIVE = "FOR h IN civic_heads FILTER h.collection == @name RETURN h.alive ? h.node : null"
VANISHED = """FOR h IN civic_heads FILTER h.collection == @name
    LET found = LENGTH(FOR d IN @@collection FILTER d._key == h.key RETURN true)
    RETURN h.alive AND found == 0 ? h.node : null"""


def every_query() -> dict[str, str]:
    """The text of every query, and of each of its variants, by name."""
    named = {name: value for name, value in globals().items() if name.isupper() and not name.startswith("_")}
    forms = {name: value if isinstance(value, dict) else {"": value} for name, value in named.items()}
    return {f"{name} {form}".strip(): text for name, own in forms.items() for form, text in own.items()}
