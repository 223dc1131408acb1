"""What the assets of one Dagster run share, and the IO manager that passes handles between them."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import dagster as dg

from recall_assets.datasets import Dataset, Project, load_project
from recall_assets.linking.executors import Threads
from recall_assets.linking.layers import Layer, open_layers
from recall_assets.linking.rows import release_resident
from recall_assets.linking.stage import Progress, Run
from recall_assets.sources import Sources
from recall_assets.storage.files import as_files
from recall_assets.storage.store import Output, Store

PLATFORM = {"tpu", "store", "cluster", "downloads", "inbox"}


class Session:
    """Everything is opened on first use, inside a step, so that a refusal shows on the asset that met it."""

    def __init__(self, home: Path, name: str, resources: Any, progress: Progress, stack: ExitStack) -> None:
        self.name, self._home, self._resources, self._progress, self._stack = (
            name,
            home,
            resources,
            progress,
            stack,
        )
        self.handles: dict[str, Output] = {}  # this run's own, whatever another run marks current meanwhile

    @cached_property
    def project(self) -> Project:
        return load_project(self._home)

    @cached_property
    def dataset(self) -> Dataset:
        return self.project.dataset(self.name)

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.project, self._resources.downloads, self._resources.inbox, self._progress)

    @cached_property
    def layers(self) -> dict[str, Layer]:
        specs = self.sources.local(self.dataset.source), self.sources.local(self.dataset.target)
        return {layer.side: layer for layer in open_layers(*specs, self.dataset.settings)}

    @cached_property
    def store(self) -> Store:
        return self._stack.enter_context(Store(as_files(self._resources.store.location())))

    @cached_property
    def run(self) -> Run:
        settings = self.dataset.settings
        device, cluster = (
            self._resources.tpu.open(settings.device),
            self._resources.cluster.connect(settings.scheduler),
        )
        executor = self._stack.enter_context(closing(cluster)) if cluster else Threads(settings.threads)
        run = Run(self.store, settings, executor, device, None, self._progress, self.name)
        if not self.dataset.review:
            return run
        from recall_assets.review.judges import open_judge

        return replace(
            run, judge=self._stack.enter_context(closing(open_judge(settings, self.dataset.review)))
        )


def session_resource(home: Path, progress: Progress) -> dg.ResourceDefinition:
    @dg.resource(required_resource_keys=PLATFORM, description="One run's dataset, store and settings.")
    def session(context: dg.InitResourceContext) -> Iterator[Session]:
        name = context.run.tags.get("dagster/partition", "") if context.run else ""
        with ExitStack() as stack:
            stack.callback(release_resident)
            yield Session(home, name, context.resources, progress, stack)

    return session


class HandleManager(dg.IOManager):
    """The stages store their own tables. This records which output is current, and hands it on."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def handle_output(self, context: dg.OutputContext, obj: Output) -> None:
        asset = context.asset_key.path[-1]
        self._session.store.set_current(self._session.name, asset, obj)
        self._session.handles[asset] = obj

    def load_input(self, context: dg.InputContext) -> Output:
        asset, session = context.asset_key.path[-1], self._session
        if output := session.handles.get(asset) or session.store.current(session.name, asset):
            return output
        raise dg.Failure(
            f"The stored {asset} of {session.name}, or something it was made from, is missing or damaged. "
            "Materialise the whole job, which rebuilds only what is needed."
        )


@dg.io_manager(required_resource_keys={"session"})
def handle_manager(context: dg.InitResourceContext) -> HandleManager:
    return HandleManager(context.resources.session)
