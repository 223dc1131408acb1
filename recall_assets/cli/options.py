"""Options that `link`, `match` and `evaluate` share, and their way into settings and layer specs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec, layer_spec
from recall_assets.predicates import NAMES as PREDICATES
from recall_assets.settings import CHOICES, NAMES, Settings

DEFAULT = Settings()
OUTPUT = "The links: .parquet, .csv, .gpkg, .geojson, .fgb or .xlsx."


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **more)


def _choice(panel: str, name: str, text: str) -> Any:
    return option(panel, text, metavar="|".join(CHOICES[name]))


JOIN, MATCH = "Which shapes meet?", "Which records are the same place?"
LAYERS, TUNING, MACHINE = "Reading the layers", "The method in detail", "The machine"

Predicate = Annotated[
    str, option(JOIN, f"Source PREDICATE target: {', '.join(PREDICATES)}, a DE-9IM pattern, or 'iou>=0.5'.")
]
Distance = Annotated[str | None, option(JOIN, "Or pairs this close on the ground: 50m, 2km, 100ft, 1mi.")]
Nearest = Annotated[
    int | None, option(JOIN, "Or each source's K nearest targets, within any --distance.", metavar="K")
]
Exclusive = Annotated[
    bool, option(JOIN, "With --nearest: never a shape that equals the source.", "--exclusive")
]
OnAttribute = Annotated[
    list[str] | None,
    option(JOIN, "With --nearest: only targets that agree in it, as in street=name.", metavar="COLUMN"),
]
Ties = Annotated[str, _choice(JOIN, "ties", "With --nearest: which of equally near targets to keep.")]
Overlap = Annotated[
    bool,
    option(
        JOIN, "Add each link's overlap in square metres, or metres of a line, and its shares.", "--overlap"
    ),
]
Largest = Annotated[bool, option(JOIN, "Keep only each source's largest overlap.", "--largest")]

Compare = Annotated[list[str] | None, option(MATCH, "Attributes to compare, as in name,address=addr.")]
Recall = Annotated[
    list[float] | None,
    option(
        MATCH,
        "The least share of links to find. Repeat it for nested sets.",
        show_default=f"{DEFAULT.recall:g}",
    ),
]
Precision = Annotated[
    float | None,
    option(
        MATCH,
        "The least share of links that are right. Below 1, only a sample needs verdicts.",
        show_default=f"{DEFAULT.precision:g}",
    ),
]
FScore = Annotated[
    float | None, option(MATCH, "One target in place of those two, which takes fewer verdicts.")
]
Beta = Annotated[float, option(MATCH, "Of that F-score. At 2, recall counts twice as much as precision.")]
Mistakes = Annotated[
    float, option(MATCH, "How often a verdict may be wrong, as in 0.02. Doubtful pairs get a second look.")
]
Cardinality = Annotated[
    str,
    _choice(
        MATCH,
        "cardinality",
        "Limit the links of a source, or of both sides. Only if that is true of your lists.",
    ),
]
Verifier = Annotated[
    str | None,
    option(MATCH, "Let your function judge pairs. MODULE:NAME also works.", metavar="FILE.py:NAME"),
]
Review = Annotated[
    Path | None, option(MATCH, "Let people judge pairs, and keep their verdicts in this folder.")
]
Serve = Annotated[bool, option(MATCH, "On a served page, in place of CSV batches.", "--serve")]
Port = Annotated[int | None, option(MATCH, "Of that page. By default 8765, or else any that is free.")]
Question = Annotated[
    str | None, option(MATCH, "What reviewers are asked. Verdicts are kept for each question.")
]
Guidance = Annotated[
    str | None, option(MATCH, "One line under the question, as on how to judge a part against its whole.")
]
Basemap = Annotated[
    str | None,
    option(MATCH, "Tiles behind the page's map: an address with {z}, {x} and {y}.", metavar="TEMPLATE"),
]
BasemapAttribution = Annotated[str | None, option(MATCH, "The credit that those tiles' owner asks for.")]
Budget = Annotated[int | None, option(MATCH, "The most verdicts or checks to spend, samples included.")]
Confidence = Annotated[float, option(MATCH, "How sure the certificate is.")]

Layer = Annotated[
    str | None, option(LAYERS, "A layer in the file, or for OSM: lakes, parks, buildings, roads.")
]
Tags = Annotated[
    list[str] | None,
    option(LAYERS, "Or for OSM, the objects with any of these tags, as in shop=*, amenity=cafe."),
]
Id = Annotated[str | None, option(LAYERS, "The column of ids.")]
LayerCrs = Annotated[str | None, option(LAYERS, "The CRS, where the file has none or a wrong one.")]
Columns = Annotated[
    list[str] | None,
    option(LAYERS, "Attributes to carry into the links, with commas; * for all, as match does."),
]
Geometry = Annotated[str | None, option(LAYERS, "The geometry's column in a table, or x,y columns.")]
Encoding = Annotated[str | None, option(LAYERS, "Of a text file or a shapefile.")]
RestorePrecision = Annotated[bool, option(LAYERS, "Undo noise below 1e-12 degrees.")]
Crs = Annotated[str | None, option(LAYERS, "Reproject both layers. The paper uses EPSG:3857.")]
Simplify = Annotated[float, option(LAYERS, "Douglas-Peucker tolerance. The paper uses 0.1.")]

Method = Annotated[
    str, _choice(TUNING, "method", "'auto' finds every link of a plain join, and else certifies.")
]
Seed = Annotated[int, option(TUNING, "The same seed gives the same links.")]
Ranker = Annotated[str, _choice(TUNING, "ranker", "'auto' takes the network where it can save checks.")]
Quotas = Annotated[str, _choice(TUNING, "quotas", "Of the paper's score deciles.")]
Fusion = Annotated[str, _choice(TUNING, "fusion", "Of the paper's nine thresholds.")]

Memory = Annotated[str, option(MACHINE, "About how much to use. What does not fit goes to TMPDIR.")]
Threads = Annotated[int | None, option(MACHINE, "By default, one for each core.")]
Device = Annotated[str, _choice(MACHINE, "device", "Of the network. Here 'auto' is the CPU.")]
Scheduler = Annotated[
    str | None, option(MACHINE, "A Dask scheduler's address. Its workers must reach --store.")
]
Store = Annotated[str | None, option(MACHINE, "Keep each stage's output in this folder or gs:// prefix.")]
Limit = Annotated[list[str] | None, option(MACHINE, "Raise a limit on the input.", metavar="NAME=N")]


def settings_from(given: Mapping[str, Any]) -> Settings:
    """From a command's arguments, by name."""
    changes = {name: given[name] for name in NAMES if given.get(name) is not None}
    changes |= {name: ",".join(changes.get(name) or ()) for name in ("compare", "on_attribute")}
    limits = {}
    for text in given.get("limit") or ():
        name, _, number = text.partition("=")
        if not number.replace("_", "").isdecimal():
            raise InputError(f"Cannot read --limit {text}. Write it as in --limit nesting=64.")
        limits[name] = int(number.replace("_", ""))
    recall = {"recall": given["recall"]} if given["recall"] else {}
    return DEFAULT.changed({**changes, **recall, "limits": limits})


def spec_from(side: str, given: Mapping[str, Any]) -> LayerSpec:
    own = {
        name.removeprefix(f"{side}_"): value for name, value in given.items() if name.startswith(f"{side}_")
    }
    own["columns"] = ",".join(own.get("columns") or ())
    own["tags"] = ",".join(own["tags"]) if own.get("tags") else None
    return layer_spec(side, given[side], **own)
