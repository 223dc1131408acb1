"""What reads each format."""

from functools import partial
from importlib import import_module

from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.columnar.partitions import PartitionReader
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.format_reader import FormatReader, choose_layer

OGR_FORMATS = ("shapefile", "GeoPackage", "FlatGeobuf", "File Geodatabase", "MapInfo")
# Named, and not imported, so that a format's library is loaded only when a file needs it.
_READERS = {
    "Parquet": ("columnar.parquet", "ParquetReader"),
    "GeoJSON": ("documents.geojson", "GeoJsonReader"),
    "TopoJSON": ("documents.topojson", "TopoJsonReader"),
    "OSM": ("osm.reader", "OsmReader"),
    "GML": ("documents.gml", "GmlReader"),
    "GPX": ("documents.gpx", "GpxReader"),
    "SpatiaLite": ("gis.spatialite", "SpatiaLiteReader"),
    "text": ("tables.delimited", "open_delimited"),
    "workbook": ("tables.workbook", "open_workbook"),
    **dict.fromkeys(("KML", "KMZ"), ("documents.kml", "KmlReader")),
    **dict.fromkeys(OGR_FORMATS, ("gis.ogr", "OgrReader")),
}
_ONE_LAYER = ("Parquet", "GeoJSON", "text")  # which goes by the name of the file


def open_dataset(dataset: Dataset, spec: LayerSpec, limits: Limits) -> FormatReader:
    if spec.layer and dataset.member is None and dataset.format in _ONE_LAYER:
        choose_layer(str(dataset), [dataset.stem], spec)
    module, name = _READERS[dataset.format]
    open_file = partial(getattr(import_module(f"{__package__}.{module}"), name), dataset, limits=limits)
    partitioned = dataset.partition and dataset.format != "OSM"  # whose columns are tags
    return PartitionReader(open_file, spec, dataset.partition) if partitioned else open_file(spec)
