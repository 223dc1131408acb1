"""Files and GeoDataFrames, read as batches of ids and WKB."""
