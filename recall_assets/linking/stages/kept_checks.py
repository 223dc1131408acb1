"""The checks of each region whose findings are kept, so that a later run need not make them again.

They still count as spent, so a run's results do not depend on what the store had.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from recall_assets.arrays.columns import to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import first_rows
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.relate.check import Checked
from recall_assets.linking.regions.keeping import keeping, region_folder
from recall_assets.linking.stages.features import FEATURES

VERSION = 1  # raise it whenever the same pair would get another matrix or verdict
SLOT = "checks"  # in the memo
HOLDS, BY_GEOS = 2**18, 2**19  # above the bits of a matrix. A pair that was not checked has 0


def with_kept(
    run: Run, outputs: Outputs, index: np.ndarray, check: Callable[[np.ndarray], Checked]
) -> Checked:
    """For these pairs. `check` is given the places among them of those that no run has checked."""
    codes = _codes(run, outputs)
    new = np.flatnonzero(codes[index] == 0)
    matrix, holds, by_geos = check(new)
    codes[index[new]] = matrix | holds * np.int32(HOLDS) | by_geos * np.int32(BY_GEOS)
    own = codes[index]
    return Checked(own & HOLDS - 1, own & HOLDS > 0, own & BY_GEOS > 0)


def keep_checks(run: Run, outputs: Outputs) -> list[str]:
    """Stores this run's checks for the regions that have none yet. Returns the folders of all."""
    if not outputs[FEATURES].facts.regions:
        return []
    codes, places = _codes(run, outputs), _places(outputs)
    with keeping(run, _folders(outputs)) as kept:
        for number, draft in kept.drafts.items():
            tables = {name: to_table({"code": codes[some]}) for name, some in places[number].items()}
            kept.commit(number, ([draft.write(name, 0, table) for name, table in tables.items()], {}))
    run.memo.release(SLOT)
    return list(kept.folders)


def _codes(run: Run, outputs: Outputs) -> np.ndarray:
    features = outputs[FEATURES]

    def load() -> np.ndarray:
        codes = np.zeros(features.facts.undecided + features.facts.proven, np.int32)
        for folder, places in zip(_folders(outputs), _places(outputs), strict=True):
            if kept := run.store.find(folder):
                for name, some in places.items():
                    codes[some] = to_numpy(kept.table(name)["code"])
        return codes

    return run.memo.get(SLOT, features, load)


def _folders(outputs: Outputs) -> list[str]:
    """The findings are those of one predicate."""
    return [region_folder("checks", VERSION, folder) for folder in outputs[FEATURES].facts.regions]


def _places(outputs: Outputs) -> list[dict[str, slice]]:
    """Where each region's pairs stand among all."""
    features = outputs[FEATURES]
    undecided, proven = (first_rows(features, name) for name in ("undecided", "proven"))
    return [
        {"undecided": slice(*one), "proven": slice(*other)}
        for one, other in zip(pairwise(undecided), pairwise(proven + undecided[-1]), strict=True)
    ]
