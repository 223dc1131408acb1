"""From the paths that a dataset names to local files: downloads are fetched, and inboxes are collected."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.engine.run import Progress, silent
from recall_assets.project.datasets import Dataset, Project
from recall_assets.project.tiger import explain_missing
from recall_assets.readers.tag_rules import DEFAULT_RULES
from resources.downloads import DownloadsResource, Warn
from resources.errors import AbsentError
from resources.inbox import InboxResource


class NoExtractYet(InputError):
    """A layer's only source is an inbox, and nothing usable is in it."""


def is_remote(path: object) -> bool:
    return isinstance(path, str) and "://" in path


def downloads_in(home: Path) -> DownloadsResource:
    return DownloadsResource(folder=str(home / "downloads"))


def inbox_in(home: Path) -> InboxResource:
    return InboxResource(cache=str(home / "extracts"))


@dataclass
class Sources:
    project: Project
    downloads: DownloadsResource
    inbox: InboxResource
    progress: Progress = silent
    problems: list[str] = field(default_factory=list)  # bad extracts passed over, and stale downloads used
    _files: dict[str, list[Path]] = field(default_factory=dict)  # so both layers see one version of a path

    def local(self, spec: LayerSpec) -> LayerSpec:
        stale: list[str] = []
        paths = [str(file) for path in spec.path for file in self._local(path, spec, stale.append)]
        if stale:  # one warning for a layer, which may have thousands of files
            more = f" The same goes for {len(stale) - 1:,} more of the {spec.side}'s files."
            self.problems.append(stale[0] + (more if stale[1:] else ""))
        if not paths:
            advice = " ".join(self.problems) or "Put a .osm.pbf file there."
            raise NoExtractYet(f"There is no usable OSM extract in {', '.join(spec.path)}. {advice}")
        return replace(spec, path=paths[0] if len(paths) == 1 else tuple(paths))

    def _local(self, path: str, spec: LayerSpec, warn: Warn) -> list[Path]:
        if path not in self._files:
            if self.is_inbox(path, spec):
                from recall_assets.readers.osm import check_extract

                collected = self.inbox.collect(path, check_extract)
                self.problems += collected.problems
                self._files[path] = collected.paths
            elif is_remote(path):
                self._files[path] = self._download(path, warn)
            else:
                self._files[path] = [Path(path)]
        return self._files[path]

    def _download(self, address: str, warn: Warn) -> list[Path]:
        def progress(name: str, done: int, total: int | None) -> None:
            self.progress(f"Downloading {name}", done, total)

        try:
            return self.downloads.fetch(address, progress, warn)
        except AbsentError:
            explain_missing(address)
            raise

    def is_inbox(self, path: str, spec: LayerSpec) -> bool:
        """The project's inbox, or any other folder or prefix that holds extracts."""
        if not _names_osm_layer(spec):
            return False
        if path.rstrip("/") == self.project.inbox.rstrip("/"):
            return True
        if is_remote(path):
            return path.startswith("gs://") and not PurePosixPath(path).suffix and "*" not in path
        return Path(path).is_dir() and bool(self.inbox.scan(path))

    def watched(self, dataset: Dataset) -> Iterator[tuple[str, bool]]:
        """Each inbox and extract address that the dataset reads, and whether it is an inbox."""
        for spec in (dataset.source, dataset.target):
            for path in spec.path:
                inbox = self.is_inbox(path, spec)
                if inbox or (is_remote(path) and _names_osm_layer(spec)):
                    yield path, inbox


def default_sources(project: Project, progress: Progress) -> Sources:
    return Sources(project, downloads_in(project.home), inbox_in(project.home), progress)


def _names_osm_layer(spec: LayerSpec) -> bool:
    names = (rule.name.lower() for rule in (*DEFAULT_RULES, *spec.rules))
    return spec.tags is not None or (spec.layer or "").lower() in names
