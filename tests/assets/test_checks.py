"""Schema checks of outputs whose parts are borrowed."""

import numpy as np
import pyarrow as pa
import pytest

from recall_assets.assets import checks
from recall_assets.linking.stages.features import FEATURES
from recall_assets.settings import Settings
from recall_assets.storage.files import LocalFiles
from recall_assets.storage.store import Output, Store
from schemas import tables


@pytest.fixture
def store(tmp_path):
    with Store(LocalFiles(tmp_path)) as opened:
        yield opened


@pytest.fixture
def check(store, monkeypatch):
    """Checks a new output that borrows a part for each target row. The matrix of row 7 is impossible."""

    def lender(row):
        columns = {"source_row": 0, "target_row": row, "matrix": -1 if row == 7 else 0}
        table = pa.table({name: np.int32([value]) for name, value in columns.items()})
        return store.obtain("region", str(row), lambda draft: ([draft.write("proven", 0, table)], {}))

    def fault(rows, targets=9, names=()):
        def build(draft):
            own = draft.write("own", 0, pa.table({"n": [1]}))
            return [own, *(draft.borrow(each, each.parts[0]) for each in map(lender, rows))], {}

        schemas = {"proven": tables.features(1, targets, list(names))}
        monkeypatch.setattr(checks, "schemas_of", lambda *_: schemas)
        output = store.obtain("features", f"{rows} {targets} {names}", build)
        result = checks.check_schema(FEATURES, output, Settings())
        assert result.passed == (result.description is None)
        return result.description

    return fault


def test_only_the_rows_of_a_part_that_has_passed_are_read_again(check, monkeypatch):
    assert check([0, 1, 2]) is None
    read, whole = Output.read, []

    def noting(output, part, columns):
        table = read(output, part, columns)
        whole.extend(table["target_row"].to_pylist() if "matrix" in columns else [])
        return table

    monkeypatch.setattr(Output, "read", noting)
    assert check([0, 2, 3]) is None
    assert whole == [3]


@pytest.mark.parametrize(
    ("later", "rule"),
    [
        ({"rows": [2, 1]}, "each pair once"),
        ({"rows": [1, 1]}, "each pair once"),
        ({"rows": [1, 3, 2]}, "each pair once"),
        ({"rows": [1, 2], "targets": 2}, "from 0 to 1"),
        ({"rows": [1, 2], "names": ("area",)}, "area"),
        ({"rows": [1, 2, 7]}, "matrix"),
    ],
)
def test_parts_that_have_passed_can_still_break_a_table(check, later, rule):
    assert check([1, 2]) is None
    assert rule in check(**later)


def test_a_failure_is_not_remembered_as_a_pass(check):
    assert "matrix" in check([1, 7])
    assert "matrix" in check([7])


def test_a_damaged_mark_is_no_pass(check, tmp_path):
    assert check([1]) is None
    (mark,) = tmp_path.glob(f"outputs/region/*/*/*{checks.PASSED}")
    mark.write_text("{")
    assert "area" in check([1], names=("area",))
    assert check([1, 2]) is None
