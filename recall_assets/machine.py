"""What a job outside Dagster may need of `resources`: downloads, a device, Dask workers, a bucket."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from recall_assets.errors import InputError
from recall_assets.layer_spec import LayerSpec
from recall_assets.linking.engine.executors import Executor, Threads
from recall_assets.linking.engine.run import Progress
from recall_assets.linking.ranking.device import Cpu, Device
from recall_assets.settings import Settings
from recall_assets.storage.files import Files, LocalFiles, as_files


@contextmanager
def _resources(purpose: str) -> Iterator[None]:
    """`resources` is imported only on demand: a caller's project may have a module of that name."""
    found = find_spec("resources")
    origin = found and found.origin
    if not origin or Path(origin).resolve().parents[1] != Path(__file__).resolve().parents[1]:
        raise InputError(
            f"{purpose} needs this package's 'resources', which {origin or 'a folder of that name'} hides. "
            "Rename it, or use the recall-assets command."
        )
    from resources.errors import ResourceError

    try:
        yield
    except ResourceError as error:
        raise InputError(str(error)) from None


def fetched(spec: LayerSpec, progress: Progress, warnings: list[str]) -> LayerSpec:
    paths = spec.paths
    if not any(isinstance(path, str) and "://" in path for path in paths):
        return spec
    with _resources("Reading from a URL"):
        from recall_assets.project.datasets import empty_project, recall_home
        from recall_assets.project.sources import default_sources

        sources = default_sources(empty_project(recall_home()), progress)
        local = sources.local(replace(spec, path=tuple(map(str, paths))))
        warnings += sources.problems
        return local


def device_of(settings: Settings) -> Device:
    if settings.device in ("auto", "cpu"):
        return Cpu()
    with _resources("Choosing a device"):
        from resources.devices import open_device

        return open_device(settings.device)


def executor_of(stack: ExitStack, settings: Settings) -> Executor:
    if not settings.scheduler:
        return Threads(settings.threads)
    with _resources("Using Dask"):
        from resources.dask_executor import DaskExecutor

        return stack.enter_context(closing(DaskExecutor(settings.scheduler)))


def store_files(store: str) -> Files:
    if "://" not in store:
        return LocalFiles(Path(store).resolve())
    with _resources("A store in a bucket"):
        from resources.store import StoreResource

        return as_files(StoreResource(url=store).location())
