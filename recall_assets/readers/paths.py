"""From a file, folder or glob to the datasets of a layer."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.limits import Limits
from recall_assets.readers.column_names import find
from recall_assets.readers.columnar.partitions import DELTA_LOG, is_set_aside, is_work_file, partitions_of
from recall_assets.readers.dataset import COMPANIONS, Dataset, ending, sidecars
from recall_assets.readers.detection import FORMATS, format_of, sniff
from recall_assets.readers.format_reader import choose_layer
from recall_assets.readers.packing import is_clutter, unreadable, zip_members

# Files with these endings often lie beside map data, as a copy of it or as notes on it. A group is read
# only where there is no other map data and no file of an earlier group.
_DOUBTFUL = (
    (".csv", ".tsv", ".jsonl", ".ndjson"),
    (".json",),
    (".tab",),
    (".mif", ".gml", ".topojson", ".esrijson", ".sqlite", ".sqlite3", ".spatialite"),
    (".kml", ".kmz"),
    (".xlsx", ".xlsm", ".xls", ".ods"),
    (".gpx",),
    (".txt",),
    (".xml",),
    (".db",),
)
_SELDOM_DATA = (".txt", ".xml", ".db")  # left out without a warning
_SIDECARS = (
    *(*COMPANIONS[".shp"], ".sbn", ".sbx", ".qix", ".qmd", ".xml", ".md5", ".crc", ".xsd", ".gfs"),
    *(".gpkg-wal", ".gpkg-shm", ".sqlite-wal", ".sqlite-shm"),
)


def find_datasets(spec: LayerSpec, limits: Limits, warnings: list[str]) -> list[Dataset]:
    given = spec.path if isinstance(spec.path, tuple | list) else [spec.path]
    if not given or not all(isinstance(path, str | os.PathLike) and os.fspath(path) for path in given):
        raise InputError(f"The {spec.side} layer must be a path, several paths or a GeoDataFrame.")
    try:
        found = {
            file.resolve(): (file, within)
            for path in given
            for file, within in _expand(os.fsdecode(path), warnings)
        }
        files = [file for file, _ in found.values()]
        partitions = dict(zip(files, partitions_of([within for _, within in found.values()]), strict=True))
        named = [
            file
            for file in files
            if spec.layer and ending(file.name) in COMPANIONS and find(spec.layer, [file.stem])
        ]
        for endings, subject in (((".shp", ".zip"), "a shapefile"), ((".kml", ".kmz"), "a KML file")):
            stems = [file.with_suffix("") for file in files if ending(file.name) in endings]
            if len(set(stems)) < len(stems):
                warnings.append(
                    f"The {spec.side} layer has {subject} both zipped and unpacked. Both are read."
                )
        return [replace(_identify(file, spec, limits), partition=partitions[file]) for file in named or files]
    except OSError as error:
        raise unreadable(error.filename, error) from None


def _expand(text: str, warnings: list[str]) -> list[tuple[Path, Path]]:
    """Each file that `text` stands for, and its path from the folder that was named."""
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises for "~$name.csv")
    if _is_folder(path):
        base, files = path, _in_folder(path, warnings)
        if not files:
            raise InputError(f"The folder {text} holds no map data. Endings read: {', '.join(FORMATS)}.")
    elif path.exists():
        base, files = path.parent, [path]
    elif re.search(r"[*?[]", text):
        base = next(parent for parent in path.parents if parent.is_dir())  # may itself contain brackets
        files = _matches(base, str(path.relative_to(base)), warnings)
        if not files:
            raise InputError(f"{text} matches no file of map data. Check the pattern.")
    else:
        raise InputError(f"{text} does not exist. Check the path.")
    if (base / DELTA_LOG).is_dir():
        warnings.append(
            f"{base} is a Delta table. Its log was not read, so rows that were deleted or replaced may be "
            "among those read. Export the table as Parquet."
        )
    return [(file, file.relative_to(base)) for file in files]


def _matches(base: Path, pattern: str, warnings: list[str]) -> list[Path]:
    files = []
    for name in sorted(glob.glob(pattern, root_dir=base, recursive=True)):  # noqa: PTH207
        match = base / name
        if any(map(_is_ignored, Path(name).parts)) or any(map(_is_geodatabase, Path(name).parents)):
            continue
        if _is_folder(match):
            files += _in_folder(match, warnings)
        elif not _is_sidecar(match) or ending(pattern) == ".xml":
            files.append(match)
    return _without_leftovers(files, base, warnings)


def _in_folder(folder: Path, warnings: list[str]) -> list[Path]:
    files = _without_leftovers(list(_walk(folder)), folder, warnings)
    bare = [
        file for file in files if ending(file.name) not in FORMATS and _is_parquet(file)
    ]  # as Hive names them
    return sorted({*bare, *_likeliest(files, str(folder), warnings, beside_data=bool(bare))})


def _without_leftovers(files: list[Path], base: Path, warnings: list[str]) -> list[Path]:
    """Leaves out the empty parts that Spark writes, and the Parquet files that it would pass over."""
    aside = {file: None for file in files if is_set_aside(file.relative_to(base)) and _is_parquet(file)}
    if len(aside) == len(files):
        return files
    if aside:
        warnings.append(
            f"{len(aside)} Parquet files were not read, such as {next(iter(aside))}, "
            "because a name that starts with an underscore marks work files."
        )
    return [
        file
        for file in files
        if file not in aside and not (file.name.startswith("part-") and _is_empty(file))
    ]


def _is_empty(file: Path) -> bool:
    return FORMATS.get(ending(file.name), "text") in ("text", "GeoJSON") and not file.stat().st_size


def _is_parquet(file: Path) -> bool:
    if file.suffix or not file.is_file():
        return FORMATS.get(ending(file.name)) == "Parquet"
    with file.open("rb") as stream:
        return format_of(stream.read(8)) == "Parquet"


def _is_ignored(name: str) -> bool:
    return is_clutter(name) or is_work_file(name)


def _is_sidecar(file: Path) -> bool:
    return ending(file.name) in _SIDECARS or file.suffix.lower() == ".ind" or _main_file(file) != file


def _main_file(file: Path) -> Path:
    """The .shp, .tab or .mif that `file` belongs to, or else itself."""
    for main, companions in COMPANIONS.items():
        if file.suffix.lower() in companions and (found := sidecars(file, main).get(main)):
            return found
    return file


def _is_geodatabase(path: Path) -> bool:
    return path.suffix.lower() == ".gdb"


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not _is_geodatabase(path)


def _walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    if (real := folder.resolve()) in above:  # a loop of symbolic links
        return
    for path in sorted(folder.iterdir()):
        if not _is_ignored(path.name):
            yield from _walk(path, (*above, real)) if _is_folder(path) else [path]


def _likeliest(files: list[Path], holder: str, warnings: list[str], beside_data: bool = False) -> list[Path]:
    """The map data among the files of a folder or a zip. `beside_data`: some has been found already."""
    ranks = {
        file: next((rank for rank, group in enumerate(_DOUBTFUL, 1) if ending(file.name) in group), 0)
        for file in files
        if ending(file.name) in FORMATS
    }
    best = 0 if beside_data else min(ranks.values(), default=0)
    if skipped := [
        file.name for file in ranks if ranks[file] > best and ending(file.name) not in _SELDOM_DATA
    ]:
        warnings.append(
            f"{len(skipped)} files beside the map data in {holder} were not read, such as {skipped[0]}. "
            "To read them too, use a glob."
        )
    return [file for file, rank in ranks.items() if rank == best]


def _identify(path: Path, spec: LayerSpec, limits: Limits) -> Dataset:
    if path.is_dir():
        if not any(path.glob("*.gdbtable")):
            raise InputError(f"{path} has no tables, so it is not a File Geodatabase. Copy the whole folder.")
        return Dataset(path, "File Geodatabase")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Save its content to one first.")
    dataset = sniff(_main_file(path), None, limits)
    return _within_zip(path, spec, limits) if dataset.format == "zip" else dataset


def _within_zip(path: Path, spec: LayerSpec, limits: Limits) -> Dataset:
    files = zip_members(path, limits)
    is_ods = "mimetype" in files and ("content.xml" in files or "encrypted-package" in files)
    if "xl/workbook.xml" in files or is_ods:
        return Dataset(path, "workbook")
    if ending(path.name) == ".kmz" and any(ending(file) == ".kml" for file in files):
        return Dataset(path, "KMZ")
    members = [re.sub(r"(?i)(\.gdb)[/\\]\w+\.gdbtable$", r"\1", member) for member in files]
    likely = set(_likeliest([Path(member) for member in members], str(path), []))
    members = [member for member in dict.fromkeys(members) if Path(member) in likely]
    if not members or ending(path.name) == ".xlsb":
        raise InputError(f"{path} holds no map data. If it is a workbook, save it as .xlsx.")
    if "doc.kml" in members:
        return Dataset(path, "KMZ")
    if len(members) > 1:
        stems = [PurePosixPath(member).stem for member in members]
        names = stems if len(set(stems)) == len(stems) else members
        members = [members[names.index(choose_layer(str(path), names, spec))]]
    if members[0] not in files:
        return Dataset(path, "File Geodatabase", members[0])
    return sniff(path, members[0], limits)
