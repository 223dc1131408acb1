from recall_assets import link


def test_one_column_may_hold_both_hemispheres(tmp_path):
    (path := tmp_path / "places.csv").write_text("lat,lon,NS_EW\n51.5,0.12,NW\n33.9,18.4,SE\n")
    points = link(path, path).join().geometry
    assert list(zip(points.x, points.y, strict=True)) == [(-0.12, 51.5), (18.4, -33.9)]
