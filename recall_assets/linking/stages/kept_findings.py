"""What the raster found out about a part of the candidates, kept for a later run with the same rows.

A pair is named by its place in the part. The paper's sixteen features are not kept: they count the cells of
a grid that any change to the source moves.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.arrays.columns import distinct, to_numpy, to_table
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.rows import BOX, boxes_of, first_rows, take
from recall_assets.linking.engine.run import Run
from recall_assets.linking.geometry.grid import Frame
from recall_assets.linking.geometry.measures import PAPER_FEATURES, Features, paper_features
from recall_assets.linking.geometry.shapes import Measures
from recall_assets.linking.regions.keeping import region_folder
from recall_assets.linking.regions.layout import Layout
from recall_assets.linking.stages.candidate_pairs import CANDIDATE_PAIRS
from recall_assets.linking.stages.candidate_tables import counts_of
from recall_assets.linking.stages.pair_tables import KEY
from recall_assets.storage.store import Draft, Output, Part

VERSION = 1  # raise it whenever the same pairs would give other findings
PLACE = "place"
_OWN = (PLACE, "matrix", KEY)
Columns = dict[str, np.ndarray]


class Findings(NamedTuple):
    """Each table has a pair's place, matrix and key. The pairs that are in neither are ruled out."""

    undecided: Columns
    proven: Columns
    features: Features  # of the undecided, as float32
    geos_fallbacks: int = 0


def findings_folders(run: Run, outputs: Outputs, reads: object) -> list[str]:
    """One for each part of the candidates, which has all the pairs of some targets of one part.

    There are none if a part is empty, and so has no place.
    """
    layout, candidates = Layout(run, outputs, shapes=False), outputs[CANDIDATE_PAIRS]
    digests, firsts, folders = layout.digests(), first_rows(layout.target_layer), []
    for part in candidates.parts_of("target_counts"):
        rows = to_numpy(candidates.read(part, ["target_row"])[0])
        if not len(rows):
            return []
        number = int(np.searchsorted(firsts, rows[0], "right")) - 1
        ends = (rows[[0, -1]] - firsts[number]).tolist()
        folders.append(region_folder(VERSION, reads, layout.crs, run.settings.metres, digests[number], ends))
    return folders


def keep(draft: Draft, findings: Findings) -> list[Part]:
    own = dict(islice(findings.features.items(), PAPER_FEATURES, None))
    tables = {"undecided": findings.undecided | own, "proven": findings.proven}
    return [draft.write(name, 0, to_table(columns)) for name, columns in tables.items()]


def recalled(
    kept: Output,
    pairs: pa.Table,
    target_counts: pa.Table,
    candidates: Output,
    layers: tuple[Output, Output],
    frame: Frame,
) -> Findings:
    undecided, proven = (
        dict(zip(table.column_names, map(to_numpy, table.columns), strict=True))
        for table in map(kept.table, ("undecided", "proven"))
    )
    sources, targets = (to_numpy(pairs[name])[undecided[PLACE]] for name in ("source_row", "target_row"))
    each, place = distinct(sources)
    of_sources = counts_of(take(candidates, each, None, "source_counts"))[place]
    of_targets = counts_of(target_counts)[np.searchsorted(to_numpy(target_counts["target_row"]), targets)]
    sixteen = paper_features(
        frame, _measures(layers[0], sources), of_sources, _measures(layers[1], targets), of_targets
    )
    features = {name: values.astype(np.float32) for name, values in sixteen.items()}
    features |= {name: values for name, values in undecided.items() if name not in _OWN}
    return Findings({name: undecided[name] for name in _OWN}, proven, features)


def _measures(layer: Output, rows: np.ndarray) -> Measures:
    """Those that the layer stores."""
    each, place = distinct(rows)
    table, unknown = take(layer, each, [*BOX, "vertices", "length"]), np.empty(0)
    vertices, length = (to_numpy(table[name])[place] for name in ("vertices", "length"))
    return Measures(boxes_of(table).take(place, 0), vertices, length, unknown, unknown)
