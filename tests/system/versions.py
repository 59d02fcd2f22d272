"""A naive three-way merge, over a whole graph of versions for each record."""


class Disputed:
    """A value on which the bases differ. It equals nothing."""

    def __eq__(self, other):
        return False

    __hash__ = None


class Version:
    def __init__(self, value, *parents, is_work=False):
        self.value, self.is_work, self.is_erased = value, is_work, False
        self.lineage = {self}.union(*(parent.lineage for parent in parents))


def three_way(base, ours, theirs, settle):
    if type(base) is type(ours) is type(theirs) is dict:
        return {name: three_way(base[name], ours[name], theirs[name], settle) for name in ours}
    if theirs in (ours, base):
        return ours
    return theirs if ours == base else settle(ours, theirs)


def best_bases(ours, theirs):
    common = ours.lineage & theirs.lineage
    return list(common.difference(*(each.lineage - {each} for each in common)))


def base_of(ours, theirs):
    best = best_bases(ours, theirs)
    if len(best) == 2:
        return three_way(base_of(*best), best[0].value, best[1].value, lambda *_: Disputed())
    value = best[0].value if best else None
    for other in best[1:]:
        unknown = dict.fromkeys(value, Disputed()) if type(value) is dict else Disputed()
        value = three_way(unknown, value, other.value, lambda *_: Disputed())
    return value
