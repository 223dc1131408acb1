"""The types of a workbook's columns in the merged list."""

from datetime import date, datetime

import pyarrow.parquet as pq

from recall_assets import match
from tests.readers.workbooks import xlsx


def test_whole_columns_of_numbers_and_dates_stay_so(tmp_path):
    rows = [
        ["name", "lon", "lat", "code", "staff", "area", "opened", "seen", "mixed"],
        ["Ash", 10.5, 50.5, "007", 3, 1.5, datetime(2020, 1, 2), datetime(2021, 3, 4, 12), 5],
        ["Birch", 11.5, 51.5, "12", None, 2, None, datetime(2021, 3, 5), "five"],
    ]
    xlsx(tmp_path / "shops.xlsx", {"shops": rows})
    match(tmp_path / "shops.xlsx", distance="10m", merged=tmp_path / "merged.parquet")
    assert pq.read_table(tmp_path / "merged.parquet", columns=rows[0][3:]).to_pydict() == {
        "code": ["007", "12"],
        "staff": [3, None],
        "area": [1.5, 2.0],
        "opened": [date(2020, 1, 2), None],
        "seen": [datetime(2021, 3, 4, 12), datetime(2021, 3, 5)],
        "mixed": ["5", "five"],
    }
