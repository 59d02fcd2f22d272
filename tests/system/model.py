"""What a database must hold, kept as a full copy of every commit.

A state maps records to values, and lacks those that do not exist. A record is a collection and one of NAME, UNIQUE or a
document's key. The model knows a collection by a letter of its own, whatever Civic calls it.
"""

from tests.system.versions import Version, base_of, three_way

NAME, UNIQUE = "#name", "#unique"
COMMIT = "#commit"  # a record without a value, of which every commit makes a new version
NOTHING = Version(None)


def names(state):
    return {collection: value for (collection, key), value in state.items() if key == NAME}


def documents(state, collection):
    return {key: value for (own, key), value in state.items() if own == collection and key[0] != "#"}


def without(state, collection, keys=None):
    """Without some of its records, or all."""
    return {
        record: value for record, value in state.items() if record[0] != collection or (keys and record[1] not in keys)
    }


def emptied(state, collection):
    return {record: value for record, value in state.items() if record[0] != collection or record[1][0] == "#"}


def by_name(state):
    """As Civic shows it."""
    return {name: (state[each, UNIQUE], documents(state, each)) for each, name in names(state).items()}


def breaks_an_index(state):
    held = [
        (collection, document["u"])
        for collection in names(state)
        for document in documents(state, collection).values()
        if state[collection, UNIQUE] and document["u"] is not None
    ]
    return len(set(held)) < len(held)


def repeats_a_name(state):
    return len(set(names(state).values())) < len(names(state))


def may_pair_by_name(*states):
    """Whether Civic may take two collections for one, as it does those that two sides made under one name."""
    pairs = [(names(one), names(other)) for one in states for other in states]
    return any(
        first not in other and second not in one and name == others
        for one, other in pairs
        for first, name in one.items()
        for second, others in other.items()
    )


def combined(base, ours, theirs, taken, prefer, is_merge):
    """The state that a merge, a revert or a cherry-pick gives, and the records that conflict."""
    result, conflicts = dict(ours), set()

    def settled(record, own, other):
        conflicts.add(record)
        return other if prefer == "theirs" else own

    def merged(record):
        sides = (each.get(record) for each in (base, ours, theirs))
        return three_way(*sides, lambda own, other: settled(record, own, other))

    for collection in taken:
        name, unique = (collection, NAME), (collection, UNIQUE)
        keys = {key for each in (base, ours, theirs) for key in documents(each, collection)}
        own = {(collection, key): value for key in keys if (value := merged((collection, key))) is not None}
        if name in ours and name in theirs:
            is_new = name not in base and not is_merge  # a commit that made a collection does not rename ours
            own |= {name: ours[name] if is_new else merged(name)}
            own |= {unique: theirs[unique] if base.get(unique, False) == ours[unique] else ours[unique]}
        elif name in ours:
            is_in_use = own or (ours[unique] and base.get(unique) is not True)
            is_kept = name not in base or (settled(name, True, False) if is_in_use else False)
            own = own | {name: ours[name], unique: ours[unique]} if is_kept else {}
        elif name in theirs:
            is_changed = base.get(unique) != theirs[unique]
            if name not in base or (own and not is_merge) or ((own or is_changed) and settled(name, False, True)):
                own |= {name: theirs[name], unique: theirs[unique]}
            else:
                own = {}
        result = without(result, collection) | own
    return result, conflicts


class Database:
    def __init__(self, name, origin=None, forked=None):
        self.name = name
        self.origin, self.forked = origin, forked  # the second is the one collection of a fork of a path
        self.states, self.versions = {0: {}}, {0: {}}  # by commit
        self.oldest = 0
        self.tag = None
        self.acts = []

    @property
    def head(self):
        return max(self.states)

    @property
    def now(self):
        return self.states[self.head]

    def commits(self):
        return [number for number in self.states if number >= self.oldest]

    def record(self, number, state, source=None, taken=()):
        """A commit, which may have taken in some collections of other versions."""
        before, source, versions = self.versions[self.head], source or {}, {}
        for record in {*before, *state, *source, *((collection, COMMIT) for collection, _ in state)}:
            own, other = before.get(record, NOTHING), source.get(record, NOTHING) if record[0] in taken else NOTHING
            is_same = own.value == state.get(record) and (other is NOTHING or other in own.lineage)
            versions[record] = (
                own
                if is_same and record[1] != COMMIT
                else Version(state.get(record), own, *[other][: other is not NOTHING])
            )
        self.states[number], self.versions[number] = state, versions

    def base_with(self, source):
        """For a merge of these versions."""
        own = self.versions[self.head]
        bases = {record: base_of(own[record], source[record]) for record in own.keys() & source.keys()}
        return {record: value for record, value in bases.items() if value is not None}

    def copy(self, name, upto):
        twin = Database(name)
        twin.states = {number: state for number, state in self.states.items() if number <= upto}
        twin.versions = {number: self.versions[number] for number in twin.states}
        twin.oldest, twin.tag = self.oldest, self.tag if (self.tag or 0) <= upto else None
        return twin
