"""A plan: how each operation of a query is to be carried out.

A plan only narrows what a loop goes through. The filters still run, so a plan cannot change an answer.
"""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from civic.model.definitions.entries import Field, Index
from civic.model.values import Json
from civic.query.aql import tree


@dataclass(frozen=True)
class Equality:
    """An equality condition: `own`, an expression of the loop's variable, must be in the array `values`."""

    own: tree.Expr
    values: tree.Expr
    path: tuple[str, ...] | None  # if `own` is just an attribute
    is_correlated: bool  # the values depend on outer variables, which makes a good key for a join

    @property
    def system_attribute(self) -> str | None:
        return self.path[0] if self.path in (("_key",), ("_id",), ("_from",), ("_to",)) and self.path else None


# Equalities of which a row must meet at least one.
Choice: TypeAlias = tuple[Equality, ...]


DemandKind: TypeAlias = Literal["in", "low", "high", "prefix", "like"]


@dataclass(frozen=True)
class Demand:
    """A condition on a field: it is in one of some arrays, is within a bound, has a prefix, or fits a pattern."""

    field: Field
    kind: DemandKind
    values: tuple[tree.Expr, ...]


@dataclass(eq=False)
class Cutoff:
    """What a SORT with a LIMIT tells the loop that feeds it: a row whose attribute is beyond `value` is not kept."""

    path: tuple[str, ...]
    descends: bool
    is_set: bool = False
    value: Json = None


@dataclass(frozen=True)
class Elements:
    """Go through an array."""

    join: Choice = ()  # from the second pass on, find the matching items through a hash table


@dataclass(frozen=True)
class Scan:
    collection: str
    join: Choice = ()
    sieve: tuple[Demand, ...] = ()  # tried on a few attributes of each document, before the rest is decoded


@dataclass(frozen=True)
class CountingScan:
    """For a loop whose rows are only counted by one attribute: a row for each value, with a weight in a slot."""

    collection: str
    attribute: str
    weight_slot: int


@dataclass(frozen=True)
class IndexScan:
    collection: str
    index: Index
    equal: tuple[Demand, ...]  # conditions on the index's leading fields
    bounds: tuple[Demand, ...]  # range conditions on the field after those
    is_ordered: bool  # read in the order of that field, for a SORT with a LIMIT
    otherwise: Scan  # used while the index is being built, and for values that it cannot find


@dataclass(frozen=True)
class LookUp:
    """Fetch documents by key, or edges by an end."""

    collection: str
    choice: Choice


@dataclass(frozen=True)
class ServerFilter:
    """Let ArangoDB find the documents that meet all of some equalities, with whatever index it has."""

    collection: str
    equalities: tuple[Equality, ...]


Access: TypeAlias = Elements | Scan | CountingScan | IndexScan | LookUp | ServerFilter


@dataclass(frozen=True)
class WalkCheck:
    """A condition on the path that is applied during a traversal, at one depth or, for -1, at each."""

    depth: int
    condition: tree.Expr


@dataclass
class Tally:
    """What an operation did. Its seconds include those of the operations before it."""

    calls: int = 0
    items: int = 0
    seconds: float = 0


@dataclass
class Step:
    operation: tree.Operation
    access: Access | None = None  # of a FOR, or of the search of an UPSERT
    reads: set[str] | None = None  # of a FOR: what the query reads of its variable
    cutoff: Cutoff | None = None  # shared by a FOR and a SORT
    window: tuple[int, int] = 0, 0  # of a LIMIT
    tally: Tally | None = None  # if the query is profiled
    checks: tuple[WalkCheck, ...] = ()
    stops_early: bool = False  # a LIMIT follows before anything that needs every row
    kept: tree.Limit | None = None  # of a SORT: the LIMIT beyond which rows can be dropped
    is_counted: bool = False  # of a LIMIT: `fullCount` is taken here
    follows_a_write: bool = False  # of a LIMIT: the rows that it drops must still be made
    is_last: bool = False  # nothing reads its rows
    subqueries: list["Plan"] = field(default_factory=list)


@dataclass
class Plan:
    block: tree.Block
    steps: list[Step] = field(default_factory=list)
    subqueries: list["Plan"] = field(default_factory=list)  # in its RETURN
