import subprocess
import sys

import geopandas

from tests.shapes import landscape, shapely_links


def test_a_process_that_skips_imports_still_reads_and_writes_ogr_files(tmp_path):
    source, target = landscape(areas=50, lines=200)
    source.assign(name="park").to_file(tmp_path / "a.shp")
    target.to_file(tmp_path / "b.gpkg")
    command = "link a.shp b.gpkg -o links.gpkg --source-columns name --report report.html"
    subprocess.run([sys.executable, "-m", "recall_assets", *command.split()], cwd=tmp_path, check=True)
    links = geopandas.read_file(tmp_path / "links.gpkg", layer="links")
    assert set(zip(links.source_row, links.target_row, strict=True)) == shapely_links(source, target).keys()
