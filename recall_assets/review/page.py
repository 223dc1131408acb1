"""The page on which a person judges a batch: one file that works offline, and saves the batch's CSV."""

import json
from pathlib import Path

import jinja2
import pyarrow as pa
import shapely
import xxhash

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("recall_assets.review"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def render_page(
    pairs: pa.Table,
    *,
    path: Path,
    cells: list[list[str]],
    sheet: list[list[str]],
    question: str,
    geographic: bool,
    remaining: int,
) -> str:
    """`sheet` is the CSV at `path`, from its header on. `cells` are its rows as a person should see them."""
    sources, targets = pairs["source_geometry"].to_pylist(), pairs["target_geometry"].to_pylist()
    # A shape is stored once and whole, however many pairs it is in, so a reviewer can zoom without limit.
    places = {wkb: place for place, wkb in enumerate(dict.fromkeys(sources + targets))}
    content = json.dumps([path.name, question, pairs["key"].to_pylist()])
    batch = {
        "fingerprint": xxhash.xxh3_128_hexdigest(content.encode()),
        "file": path.name,
        "geographic": geographic,
        "remaining": int(remaining),
        "sheet": sheet,
        "cells": cells,
        "pairs": [[places[source], places[target]] for source, target in zip(sources, targets, strict=True)],
        "shapes": [json.loads(text) for text in shapely.to_geojson(shapely.from_wkb(list(places)))],
    }
    return _TEMPLATES.get_template("page.html").render(batch=batch, question=question, path=path.absolute())
