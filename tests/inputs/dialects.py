"""Random geometries as (type, content) trees, and a plain writer of every dialect of WKB."""

import math
import struct

import numpy as np
import shapely

POINT, LINE, POLYGON, MULTIPOINT, MULTILINE, MULTIPOLYGON, COLLECTION = range(1, 8)


def random_tree(random, kind=None, depth=0):
    """Small whole coordinates, so that rings often touch and cross. Any member may be empty."""
    kind = kind or random.randint(POINT, COLLECTION if depth < 4 else MULTIPOLYGON)

    def points(count):
        return [(float(random.randint(-9, 9)), random.randint(-18, 18) / 2) for _ in range(count)]

    if random.random() < 0.15:
        return kind, []
    if kind <= LINE:
        return kind, points(1 if kind == POINT else random.randint(2, 6))
    if kind == POLYGON:
        rings = [points(random.randint(3, 5)) for _ in range(random.choice([1, 1, 1, 2, 3]))]
        return kind, [ring + ring[:1] for ring in rings]
    member = None if kind == COLLECTION else kind - 3
    return kind, [random_tree(random, member, depth + 1) for _ in range(random.randint(1, 3))]


def written(tree, orders="<", flavour="iso", z=False, m=False, srid=False, random=None):
    """With both `orders`, each member draws its own byte order from `random`."""
    kind, content = tree
    order = random.choice(orders) if len(orders) > 1 else orders
    code = kind + 1000 * z + 2000 * m if flavour == "iso" else kind | z << 31 | m << 30 | srid << 29

    def counted(items):
        return struct.pack(f"{order}I", len(items)) + b"".join(items)

    def vertices(points, extra=7.0):
        return [struct.pack(f"{order}{2 + z + m}d", *point, *[extra] * (z + m)) for point in points]

    head = struct.pack(f"{order}BI", order == "<", code) + struct.pack(f"{order}I", 4326) * srid
    if kind == POINT:
        return head + (vertices(content) or vertices([(math.nan, math.nan)], math.nan))[0]
    if kind == LINE:
        return head + counted(vertices(content))
    if kind == POLYGON:
        return head + counted([counted(vertices(ring)) for ring in content])
    return head + counted([written(member, orders, flavour, z, m, False, random) for member in content])


DIALECTS = [
    {"orders": orders, "flavour": flavour, "z": z, "m": m, "srid": srid}
    for orders in ("<", ">", "<>")
    for flavour, srid in (("iso", False), ("extended", False), ("extended", True))
    for z in (False, True)
    for m in (False, True)
]


def boxes(geometries):
    """Over all vertices. GEOS leaves out holes, which may stray from an invalid polygon."""
    xy, row = shapely.get_coordinates(geometries, return_index=True)
    found = np.full((len(geometries), 4), np.nan)
    np.fmin.at(found[:, :2], row, xy)
    np.fmax.at(found[:, 2:], row, xy)
    return found


def nested(depth):
    """A point within `depth` collections."""
    return struct.pack("<BII", 1, COLLECTION, 1) * depth + written((POINT, [(1.0, 1.0)]))
