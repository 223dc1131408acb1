import numpy as np
import pytest
from scipy.spatial.distance import cdist

from recall_assets.linking.geometry.proximity.neighbours import SPACING_NEIGHBOUR, Neighbours


@pytest.mark.parametrize("rows", [0, 1, 7, 300])
def test_neighbours_and_spacing_agree_with_brute_force_where_rows_share_spots(rows):
    random = np.random.default_rng(rows)
    centres = random.normal(size=(40, 3))[random.integers(40, size=rows)]
    centres[1::5] = np.nan
    placed, queries = centres[~np.isnan(centres[:, 0])], random.normal(size=(20, 3))
    neighbours = Neighbours(centres)
    near, metres = neighbours.nearest(queries, 16)
    assert np.allclose(metres, np.sort(cdist(queries, placed), axis=1)[:, :16])
    assert np.allclose(np.linalg.norm(centres[near] - queries[:, None], axis=2), metres)
    assert all(len(set(each)) == len(each) for each in near.tolist())

    apart = np.hstack([cdist(centres, np.unique(placed, axis=0)), np.full((rows, 9), np.inf)])
    assert np.allclose(
        neighbours.spacing()[:, 1],
        np.sort(np.nan_to_num(apart, nan=np.inf, posinf=np.inf))[:, SPACING_NEIGHBOUR],
    )
    others = np.nan_to_num(cdist(centres, centres), nan=np.inf) + np.diag(np.full(rows, np.inf))
    assert np.allclose(neighbours.spacing()[:, 0], others.min(1, initial=np.inf))
