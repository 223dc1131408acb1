import pyarrow as pa
import pytest
import shapely

from recall_assets.readers.gis.footprints import wkb_types


@pytest.mark.parametrize("byte_order", [0, 1])
@pytest.mark.parametrize("flavor", ["iso", "extended"])
def test_types_are_read_in_either_byte_order(byte_order, flavor):
    shapes = shapely.from_wkt(["POINT Z (1 2 3)", "LINESTRING (0 0, 1 1)", "MULTIPOLYGON EMPTY"])
    wkb = shapely.to_wkb(shapes, byte_order=byte_order, flavor=flavor).tolist()
    column = pa.array([b"", *wkb, None, wkb[1][:4], wkb[1][:5]])
    assert wkb_types(column).tolist() == [0, 1, 2, 6, 0, 0, 2]
    assert wkb_types(column[2:4]).tolist() == [2, 6]
    assert wkb_types(pa.array([b"\1", None])).tolist() == [0, 0]
