"""Functions of places on the Earth. GeoJSON has longitude before latitude."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import TypeAlias

from geographiclib.geodesic import Geodesic

from civic.model.errors import needs_arangodb
from civic.model.values import Doc, Json
from civic.query.functions.registry import Invalid, array, document, function, number, text
from civic.query.values import tidy, to_number

Vector: TypeAlias = tuple[float, float, float]
EARTH_METRES = 6_371_000


def _position(value: Json) -> list[float]:
    if len(array(value)) not in (2, 3):
        raise Invalid
    return list(map(number, value))


def _positions(value: Json, least: int) -> list[list[float]]:
    if len(array(value)) < least:
        raise Invalid
    return list(map(_position, value))


def _rings(value: Json) -> list[list[list[float]]]:
    rings = [_positions(ring, 4) for ring in array(value)]
    if not rings or any(ring[0] != ring[-1] for ring in rings):
        raise Invalid
    for ring in rings:
        for position in ring:
            _vector(position)
    return rings


def _shape(kind: str, coordinates: Json, least: int = 0) -> Doc:
    if len(coordinates) < least:
        raise Invalid
    return {"type": kind, "coordinates": coordinates}


function("GEO_POINT")(lambda x, y, z=None: _shape("Point", _position([x, y] if z is None else [x, y, z])))
function("GEO_MULTIPOINT")(lambda points: _shape("MultiPoint", _positions(points, 2)))
function("GEO_LINESTRING")(lambda points: _shape("LineString", _positions(points, 2)))
function("GEO_MULTILINESTRING")(
    lambda lines: _shape("MultiLineString", [_positions(line, 2) for line in array(lines)], 1)
)
function("GEO_MULTIPOLYGON")(lambda polygons: _shape("MultiPolygon", list(map(_rings, array(polygons))), 2))


@function("GEO_POLYGON")
def polygon(points: Json) -> Doc:
    is_one_ring = array(points) and array(points[0]) and type(points[0][0]) is not list
    return _shape("Polygon", _rings([points] if is_one_ring else points))


def haversine(latitude: float, longitude: float, other_latitude: float, other_longitude: float) -> float:
    first, second = math.radians(latitude), math.radians(other_latitude)
    across = math.sin((math.radians(other_longitude) - math.radians(longitude)) / 2) ** 2
    share = min(max(math.sin((second - first) / 2) ** 2 + math.cos(first) * math.cos(second) * across, 0), 1)
    return EARTH_METRES * 2 * math.atan2(math.sqrt(share), math.sqrt(1 - share))


function("DISTANCE")(lambda a, b, c, d: tidy(haversine(*map(number, (a, b, c, d)))))


def _vector(position: Json) -> Vector:
    longitude, latitude = _position(position)[:2]
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise Invalid
    east, north = math.radians(longitude), math.radians(latitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def _sum(vectors: Iterable[Vector]) -> Vector:
    x, y, z = (math.fsum(axis) for axis in zip((0.0, 0.0, 0.0), *vectors, strict=True))
    return x, y, z


def _scaled(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


def _dot(left: Vector, right: Vector) -> float:
    return sum(a * b for a, b in zip(left, right, strict=True))


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _line_moment(line: Json) -> Vector:
    """A line's first moment: a vector that points at the centroid, with a length proportional to the shape's size."""
    middles = [(_sum((a, b)), math.dist(a, b)) for a, b in pairwise(map(_vector, array(line)))]
    return _sum(_scaled(middle, chord / math.hypot(*middle)) for middle, chord in middles if any(middle))


def _ring_moment(ring: Json) -> Vector:
    corners, edges = list(map(_vector, ring)), []
    for a, b in pairwise(corners):
        if length := math.hypot(*(normal := _cross(a, b))):
            edges.append(_scaled(normal, math.atan2(length, _dot(a, b)) / length))
    moment = _sum(edges)
    return _scaled(moment, math.copysign(1, _dot(moment, _sum(corners))))  # of the smaller side, however it is wound


def _polygon_moment(rings: Json) -> Vector:
    outer, *holes = map(_ring_moment, _rings(rings))
    return _sum([outer, *(_scaled(hole, -1) for hole in holes)])


_MOMENTS = {"Point": _vector, "LineString": _line_moment, "Polygon": _polygon_moment}


def centroid(shape: Json) -> tuple[float, float]:
    """The latitude and longitude of a shape's centroid."""
    kind, coordinates = (text(shape.get("type")), shape.get("coordinates")) if type(shape) is dict else ("Point", shape)
    if (moment := _MOMENTS.get(kind.removeprefix("Multi"))) is None:
        raise Invalid
    x, y, z = _sum(map(moment, array(coordinates) if kind.startswith("Multi") else [coordinates]))
    if kind == "Point":
        longitude, latitude = _position(coordinates)[:2]
        return latitude, longitude
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


@function("GEO_DISTANCE")
def distance(first: Json, second: Json, ellipsoid: Json = "sphere") -> Json:
    places = *centroid(first), *centroid(second)
    return tidy(Geodesic.WGS84.Inverse(*places)["s12"] if ellipsoid == "wgs84" else haversine(*places))


@function("GEO_IN_RANGE")
def in_range(
    first: Json,
    second: Json,
    low: Json,
    high: Json,
    with_low: Json = True,
    with_high: Json = True,
    ellipsoid: Json = "sphere",
) -> bool:
    if type(with_low) is not bool or type(with_high) is not bool:
        raise Invalid
    apart, low, high = distance(first, second, ellipsoid), number(low), number(high)
    return bool(low < apart < high or (with_low and low == apart <= high) or (with_high and low <= apart == high))


def _is_in_ring(point: Vector, ring: Json) -> bool:
    """A winding number test. The ring's edges are great circles, and its inside is the smaller side."""
    turned = 0.0
    for a, b in pairwise(map(_vector, ring)):
        turned += math.atan2(_dot(point, _cross(a, b)), _dot(a, b) - _dot(point, a) * _dot(point, b))
    return abs(turned) > math.pi and _dot(point, _ring_moment(ring)) > 0


@function("GEO_CONTAINS")
def contains(outer: Json, inner: Json) -> bool:
    kind, coordinates = (inner.get("type"), inner.get("coordinates")) if type(inner) is dict else ("Point", inner)
    shape, kind = text(document(outer).get("type")), text(kind)
    if kind.removeprefix("Multi") not in _MOMENTS or shape.removeprefix("Multi") not in _MOMENTS:
        raise Invalid
    if not (shape.endswith("Polygon") and kind.endswith("Point")):
        raise needs_arangodb(f"GEO_CONTAINS() of a {kind} in a {shape}", "geo search")
    polygons = map(_rings, [outer.get("coordinates")] if shape == "Polygon" else array(outer.get("coordinates")))
    outside = list(map(_vector, [coordinates] if kind == "Point" else array(coordinates)))
    for shell, *holes in polygons:
        outside = [p for p in outside if not _is_in_ring(p, shell) or any(_is_in_ring(p, hole) for hole in holes)]
    return not outside


@function("IS_IN_POLYGON")
def is_in_polygon(corners: Json, first: Json, second: Json = False) -> bool:
    """A planar point-in-polygon test. The corners and the point must give their coordinates in the same order."""
    x, y = _position(first)[:2] if type(first) is list else (number(first), number(second))
    ring = [list(map(to_number, corner[:2])) for corner in array(corners) if type(corner) is list and len(corner) > 1]
    crossings = (
        (y0 < y) != (y1 < y) and x0 + (y - y0) / (y1 - y0) * (x1 - x0) < x
        for (x0, y0), (x1, y1) in pairwise(ring + ring[:1])
    )
    return sum(crossings) % 2 == 1
