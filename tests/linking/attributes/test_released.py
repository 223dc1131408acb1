"""An audit that the last release left unfinished goes on only if its features are the same."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from recall_assets.linking.attributes.comparison import Comparison

COLUMNS = [
    (
        "address",
        ["Flat 3, 12 Larch Road", "十四番 Café 007", None],
        ["Flat 12, 3 Larch Rd", "十四番 cafe 7", "14番"],
    ),
    ("phone", ["(412) 555-0134", "412.555.0199", ""], [4125550134, 4125550199, None]),
    ("height", ["20.0", "7", "NA"], ["120.0", "21.3", "7"]),
    ("floors", [1, 2, None], pa.array([2.0, 1.1, 40.0], pa.float32())),
    ("opened", [date(2020, 1, 2), None, date(1999, 1, 1)], [date(2020, 1, 2), date(2020, 1, 3), None]),
]


def test_the_values_are_those_that_the_last_release_gave():
    pinned = json.loads(Path(__file__).with_name("released.json").read_text())
    comparison = Comparison.of([(name, pa.array(a), pa.array(b)) for name, a, b in COLUMNS], released=True)
    pairs = np.array([0, 1, 0, 1, 2]), np.array([0, 1, 1, 2, 2])
    features = {
        f"{column}:{name}": values
        for column, measures in comparison.features(*pairs).items()
        for name, values in measures.items()
    }
    assert comparison.weights == pinned["weights"]
    assert list(features) == list(pinned["features"])
    np.testing.assert_array_equal(comparison.likeness(*pairs), np.float32(pinned["likeness"]), strict=True)
    for name, values in features.items():
        # NumPy's tanh of a float32 differs in the last bit from one processor to another.
        last_bits = 2 * name.endswith("shared_weight")
        np.testing.assert_array_max_ulp(values, np.float32(pinned["features"][name]), last_bits)
