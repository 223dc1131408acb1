"""`python -m recall_assets.warm_up` compiles the kernels, which a first run would otherwise wait for."""

import compileall
import tempfile
import warnings
from pathlib import Path

import geopandas
import osmium

from recall_assets import link, match
from recall_assets.sample import write_sample
from recall_assets.sample.extracts import write_extracts


def _link_in_every_way(folder: Path) -> None:
    link(*write_sample(folder, "D1", 0.0005), method="certified")
    parks, roads = (geopandas.read_parquet(path) for path in write_sample(folder, "D4", 0.00005))
    link(parks, parks.to_crs(3857), predicate="iou>=0.5")
    named = [layer.assign(name=[f"Place {row}" for row in range(len(layer))]) for layer in (parks, roads)]
    link(parks, roads, nearest=1, overlap=True)
    link(parks.centroid, roads, distance="10m")
    link(parks, parks.translate(1e-5), largest=True)
    match(*named)
    scattered = roads.sample(frac=1, random_state=0)
    for nearest in (None, 1):
        link(scattered, scattered, memory="1MB", nearest=nearest)
    link(*named, distance="10m", nearest=2, compare="name", verifier=lambda pairs: [True] * len(pairs))

    write_extracts(folder, parks.geometry.to_numpy())
    extract = folder / "parks.osm.pbf"
    with osmium.SimpleWriter(extract) as writer:
        for each in osmium.FileProcessor(next(folder.glob("*.osm"))):
            writer.add(each)
    link(extract, roads, source_layer="parks")


if __name__ == "__main__":
    compileall.compile_dir(Path(__file__).parent, quiet=2)  # as pip does, but not for an editable install
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        _link_in_every_way(Path(temporary))
