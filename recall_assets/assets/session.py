"""What the assets of one Dagster run share, and the IO manager that passes handles between them."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import dagster as dg

from recall_assets.assets import results
from recall_assets.assets.abandoned import alive
from recall_assets.errors import InputError
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.outputs import Outputs, lineage
from recall_assets.linking.engine.run import Progress, Run
from recall_assets.linking.stages.checking import PredicateVerifier
from recall_assets.linking.stages.choosing import with_chosen_settings
from recall_assets.linking.stages.layers.opening import Layer, open_layers
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.project.datasets import Dataset, Project, load_project
from recall_assets.project.sources import Sources, is_remote
from recall_assets.review.function_loading import load_function
from recall_assets.settings import Settings
from recall_assets.storage.files import as_files
from recall_assets.storage.store import Output, Store

PLATFORM = {"tpu", "store", "cluster", "downloads", "inbox"}


class Session:
    """Everything is opened on first use, inside a step, so that a refusal shows on the asset that met it."""

    def __init__(self, home: Path, name: str, resources: Any, progress: Progress, stack: ExitStack) -> None:
        self.name, self._home, self._resources = name, home, resources
        self._progress, self._stack = progress, stack
        self.handles: dict[str, Output] = {}  # this run's own, whatever another run marks current meanwhile
        self._runs: dict[tuple[str, ...], Run] = {}  # by the keys of the layers

    @cached_property
    def project(self) -> Project:
        return load_project(self._home)

    @cached_property
    def dataset(self) -> Dataset:
        dataset = self.project.dataset(self.name)
        if dataset.merged:
            results.check_merged_name(dataset.merged)
        return dataset

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.project, self._resources.downloads, self._resources.inbox, self._progress)

    @cached_property
    def layers(self) -> dict[str, Layer]:
        return {layer.side: layer for layer in self._opened(self.dataset)}

    def _opened(self, dataset: Dataset) -> tuple[Layer, Layer]:
        return open_layers(
            self.sources.local(dataset.source), self.sources.local(dataset.target), dataset.settings
        )

    def companions(self) -> Iterator[tuple[Layer, Settings]]:
        """The layers of every dataset that shares a path with this one, and needs nothing else fetched."""
        yield from ((layer, self.dataset.settings) for layer in self.layers.values())
        at_hand = {*self.dataset.source.path, *self.dataset.target.path}
        for name, dataset in self.project.datasets.items():
            paths = [(path, spec) for spec in (dataset.source, dataset.target) for path in spec.path]
            others = [(path, spec) for path, spec in paths if path not in at_hand]
            if name == self.name or len(others) == len(paths):
                continue
            with suppress(InputError):  # its own run will say so
                if not any(is_remote(path) or self.sources.is_inbox(path, spec) for path, spec in others):
                    yield from ((layer, dataset.settings) for layer in self._opened(dataset))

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
        memo = Memo(settings.threads)
        self._stack.callback(memo.release)
        run = Run(
            self.store, settings, PredicateVerifier(), executor, device, self._progress, self.name, memo
        )
        if not self.dataset.review:
            return run
        from recall_assets.review.judges import open_verifier

        function = load_function(self.dataset.verifier, self._home) if self.dataset.verifier else None
        verifier = self._stack.enter_context(closing(open_verifier(settings, self.dataset.review, function)))
        return replace(run, verifier=verifier)

    def run_on(self, outputs: Outputs) -> Run:
        """The run for the stages that follow these layers, with any settings that are chosen from them."""
        layers = tuple(outputs[layer].key for layer in LAYERS.values())
        if layers not in self._runs:
            self._runs[layers] = with_chosen_settings(self.run, outputs)
        return self._runs[layers]


def session_resource(home: Path, progress: Progress) -> dg.ResourceDefinition:
    @dg.resource(required_resource_keys=PLATFORM, description="One run's dataset, store and settings.")
    def session(context: dg.InitResourceContext) -> Iterator[Session]:
        assert context.run
        name = context.run.tags.get("dagster/partition", "")
        with alive(home, context.run.run_id), ExitStack() as stack:
            yield Session(home, name, context.resources, progress, stack)

    return session


class HandleManager(dg.IOManager):
    """The stages store their own tables. This hands on the output of this run, or else the current one."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def handle_output(self, context: dg.OutputContext, obj: Output) -> None:
        self._session.handles[context.asset_key.path[-1]] = obj

    def load_input(self, context: dg.InputContext) -> Output:
        asset, session = context.asset_key.path[-1], self._session
        if asset in session.handles:
            return session.handles[asset]
        output = session.store.current(session.name, asset)
        if not output:
            _refuse(f"The stored {asset} of {session.name}, or what it was made from, is missing or damaged.")
        # A stage's fingerprint leaves out the settings that earlier stages read, so those must still hold.
        stored = lineage(asset, output).stored
        before = Outputs(
            {layer.name: stored[layer.name] for layer in LAYERS.values() if layer.name in stored}
        )
        for stage in STAGES:
            if stage.name in stored:
                if stage.key(session.run_on(before), before) != stored[stage.name].key:
                    _refuse(f"The stored {stage.name} of {session.name} was made with other settings.")
                before.stored[stage.name] = stored[stage.name]
        return output


def _refuse(cause: str) -> NoReturn:
    advice = "Materialise the whole job, which rebuilds only what is needed."
    raise dg.Failure(f"{cause} {advice}", allow_retries=False)


@dg.io_manager(required_resource_keys={"session"})
def handle_manager(context: dg.InitResourceContext) -> HandleManager:
    return HandleManager(context.resources.session)
