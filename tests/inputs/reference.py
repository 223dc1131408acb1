"""The right answer, by Shapely alone, and small helpers for comparing with it."""

import warnings

import geopandas
import numpy as np
import shapely

import recall_assets


def frame(shapes, crs=3857, **columns):
    shapes = [shapely.from_wkt(shape) if isinstance(shape, str) else shape for shape in shapes]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs)


def brute_force(sources, targets):
    """The matrix of every pair that meets, by (source row, target row). None stands for a rejected row."""
    sources, targets = np.asarray(sources, object), np.asarray(targets, object)
    return meeting(sources, targets, *np.indices((len(sources), len(targets))).reshape(2, -1))


def indexed(sources, targets):
    """The number of candidates, and `brute_force` over them, for layers too large for all pairs."""
    sources, targets = np.asarray(sources, object), np.asarray(targets, object)
    rows = shapely.STRtree(targets).query(sources)
    return rows.shape[1], meeting(sources, targets, *rows)


def meeting(sources, targets, source_rows, target_rows):
    matrices = shapely.relate(sources[source_rows], targets[target_rows])
    pairs = zip(source_rows.tolist(), target_rows.tolist(), strict=True)
    return {
        pair: matrix
        for pair, matrix in zip(pairs, matrices, strict=True)
        if matrix and matrix[:2] + matrix[3:5] != "FFFF"
    }


def found(links):
    """A table of links in the form that `brute_force` gives."""
    pairs = dict(zip(zip(links.source_row, links.target_row, strict=True), links.de9im, strict=True))
    assert len(pairs) == len(links)
    return pairs


def link(source, target, recall=1, **options):
    """An exact join by default. Its warnings are left to the summary, and no others are allowed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        result = recall_assets.link(source, target, recall, **options)
    said = [str(each.message) for each in caught if each.category in (UserWarning, RuntimeWarning)]
    assert said == result.summary["warnings"]
    return result
