from functools import partial
from itertools import compress

import geopandas
import numpy as np
import pytest
import shapely

from recall_assets import InputError, link
from recall_assets.predicates import NAMES, parse_predicate
from tests.exact_relate import exact_relate
from tests.shapes import AWKWARD, lattice_shapes, links_of, shapely_links


def iou_at_least(ratio, a, b):
    smaller, larger = np.sort([shapely.area(a), shapely.area(b)], 0)
    holds = smaller > 0.99 * ratio * larger  # the IoU is at most their ratio, and overlays are slow
    collection = (shapely.get_type_id([a, b]) == shapely.GeometryType.GEOMETRYCOLLECTION).any(0)
    holds |= collection & (smaller > 0)  # its area counts twice where its members overlap
    holds[holds] = shapely.intersects(a[holds], b[holds])
    a, b = a[holds], b[holds]
    common = shapely.area(shapely.intersection(a, b))
    holds[holds] = (common > 0) & (common / shapely.area(shapely.union(a, b)) >= ratio)
    return holds


TWINS = {
    **{name: getattr(shapely, name) for name in NAMES},
    # On lines of no length shapely.intersects contradicts shapely.relate, and we follow the matrix.
    "intersects": lambda a, b: ~shapely.relate_pattern(a, b, "FF*FF****"),
    "1*T***T**": partial(shapely.relate_pattern, pattern="1*T***T**"),
    "F***1****": partial(shapely.relate_pattern, pattern="F***1****"),
    "iou>=0.5": partial(iou_at_least, 0.5),
    "iou >= .05": partial(iou_at_least, 0.05),
}


@pytest.mark.parametrize("predicate", TWINS)
def test_an_exact_join_of_awkward_shapes_matches_shapely(predicate):
    shapes = np.concatenate([AWKWARD, lattice_shapes(np.random.default_rng(0), 90, 16)])
    layer = geopandas.GeoSeries(shapes, crs=3857)
    expected = shapely_links(layer, layer, TWINS[predicate])
    for pair in expected.keys() & {(43, 50), (50, 43)}:  # GEOS rounds a line's end onto an edge beside it
        expected[pair] = exact_relate(*shapes[list(pair)])
    assert expected
    for budget in (None, 10**9):  # only an exact join that has a budget asks the raster for proofs
        assert links_of(link(layer, layer, 1, predicate=predicate, budget=budget)) == expected


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"method": "certified"}], ids=str)
def test_a_store_never_serves_the_links_of_another_predicate(tmp_path, options):
    layer = geopandas.GeoSeries(AWKWARD, crs=3857)
    for predicate in ("touches", "contains"):
        result = link(layer, layer, predicate=predicate, store=tmp_path, **options)
        assert links_of(result) == shapely_links(layer, layer, TWINS[predicate])


@pytest.fixture(scope="module")
def real(shared, tmp_path_factory):
    """Parks against roads and against themselves, so that every predicate has links.

    With the two files come the shapes of each candidate, and its rows and matrix.
    """
    parks, roads = (
        geopandas.read_parquet(shared / f"layers/osm_{name}.parquet").geometry for name in ("parks", "roads")
    )
    shapely.prepare(parks.to_numpy())  # or GEOS indexes a park again for each of its targets
    layers, folder = (
        (parks[::2], geopandas.GeoSeries([*roads[::2], *parks], crs=parks.crs)),
        tmp_path_factory.mktemp("real"),
    )
    for layer, name in zip(layers, "ab", strict=True):
        geopandas.GeoDataFrame(geometry=layer.to_numpy(), crs=layer.crs).to_parquet(
            folder / f"{name}.parquet"
        )
    matrices = shapely_links(*layers, lambda a, _: np.ones(len(a), bool))
    shapes = [layer.to_numpy()[rows] for layer, rows in zip(layers, np.array(list(matrices)).T, strict=True)]
    return folder, shapes, matrices


@pytest.mark.parametrize("predicate", sorted(TWINS.keys() - {"1*T***T**", "iou >= .05"}))
def test_real_layers_match_shapely_and_keep_the_guarantee(real, predicate):
    folder, shapes, matrices = real
    expected = dict(compress(matrices.items(), TWINS[predicate](*shapes)))
    options = {"predicate": predicate, "store": folder / "store", "method": "certified", "ranker": "linear"}
    run = partial(link, folder / "a.parquet", folder / "b.parquet", **options)
    assert expected
    assert links_of(run(1)) == expected
    for seed in range(3):
        found = links_of(run(0.9, seed=seed))
        assert found.items() <= expected.items()
        assert len(found) >= 0.9 * len(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("intersect", "Did you mean 'intersects'"),
        ("FF*FF****", "do not meet"),
        ("iou>=50", "iou>=0.5"),
        ("iou>=0", "above 0"),
        ("iou", "in quotes"),
    ],
)
def test_a_predicate_that_cannot_work_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_predicate(text)
