"""Each limit refuses a workbook and a frame, in a process of 2 GB of address space."""

import random
import subprocess
import sys
import zipfile

import pytest

from tests.readers.workbooks import ods, xlsx

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))  # for kernels that are not compiled yet
import geopandas, numpy, shapely
from recall_assets import InputError, link

def nested(depth):
    shape = shapely.Point(1, 2)
    for _ in range(depth):
        shape = shapely.GeometryCollection([shape])
    return geopandas.GeoSeries([shape], crs=4326)

def line(vertices):
    return geopandas.GeoSeries([shapely.linestrings(numpy.broadcast_to([1.0, 2], (vertices, 2)))], crs=4326)

for case in sys.argv[1:]:
    try:
        layer, limits = eval(case)
        print(link(layer, nested(0), source_crs=4326, limits=limits, threads=2))
    except InputError as error:
        print(error)
"""
MEGABYTE = 2**20
DEEP_WKT = "GEOMETRYCOLLECTION (" * 200_000 + "POINT (1 2)" + ")" * 200_000
ODS_ROW = '<table:table-row table:number-rows-repeated="{}"><table:table-cell office:value-type="string">'
ODS_ROW += "<text:p>{}</text:p></table:table-cell></table:table-row>"


def limits_named(cases):
    """The limit that refuses each case, which is the Python for a layer and its limits."""
    printed = subprocess.check_output([sys.executable, "-c", CAPPED, *cases], text=True, timeout=300)
    return list(map(limit_in, printed.splitlines()))


def limit_in(refusal):
    return refusal.partition("past the limit '")[2].partition("'")[0] or refusal


def stretched(path, write, block, count, level):
    """A workbook whose one geometry has `count` copies of `block` for its vertices."""
    write(small := path.with_suffix(".small"), {"Roads": [["wkt"], ["LINESTRING (@1 2)"]]})
    with (
        zipfile.ZipFile(small) as given,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, True, level) as made,
    ):
        for name in given.namelist():
            before, mark, after = given.read(name).partition(b"@")
            with made.open(name, "w") as member:
                member.writelines([before, *[block] * (count if mark else 0), after])


def shared(path, text, rows):
    cells = "".join(f'<c r="A{row + 2}" t="s"><v>0</v></c>' for row in range(rows))
    xlsx(path, {"Roads": [["wkt"]]}, cells)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{text}</t></si></sst>")


def workbook_cases(folder):
    """The file and the limits of each case, and the limit that it passes."""
    cases = {}
    for write in (xlsx, ods):
        deep, long, bomb = (folder / f"{name}.{write.__name__}" for name in ("deep", "long", "bomb"))
        write(deep, {"Roads": [["wkt"], [DEEP_WKT]]})
        stretched(long, write, b"1 2," * (MEGABYTE // 4), 70, 1)  # packs badly enough to pass the ratio
        stretched(bomb, write, b" " * MEGABYTE, 40, 6)
        cases |= {(deep, ()): "nesting", (long, ()): "geometry_bytes", (bomb, ()): "unpack_ratio"}
        cases[long, (("unpacked_bytes", 10**7),)] = "unpacked_bytes"
    stretched(folder / "digits.xlsx", xlsx, b"1234" * (MEGABYTE // 4), 260, 1)
    cases[folder / "digits.xlsx", ()] = "geometry_bytes"
    text = random.Random(0).randbytes(MEGABYTE // 2).hex()
    shared(folder / "shared.xlsx", text, 5000)
    ods(folder / "repeated.ods", {"Roads": [["wkt"]]}, ODS_ROW.format(5000, text))
    ods(folder / "spaces.ods", {"Roads": [["wkt"]]}, ODS_ROW.format(1, '<text:s text:c="2000000000"/>'))
    cases |= {(folder / name, ()): "unpack_ratio" for name in ("shared.xlsx", "repeated.ods", "spaces.ods")}
    return {repr((str(path), dict(limits))): name for (path, limits), name in cases.items()}


# The line comes first, while there is room to make it.
FRAME_CASES = {
    "line(2**24 + 1), {}": "geometry_bytes",
    "nested(33), {}": "nesting",
    "nested(2000), {}": "nesting",
}


@pytest.mark.parametrize("cases", [workbook_cases, lambda _: FRAME_CASES], ids=["workbooks", "frames"])
def test_each_limit_refuses_under_the_cap(tmp_path, cases):
    expected = cases(tmp_path)
    assert limits_named(expected) == list(expected.values())
