"""One join of two layers outside Dagster, as `link`, `match` and the evaluation run it."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from recall_assets.answers import writers
from recall_assets.answers.destinations import Destinations
from recall_assets.answers.origin import Origin
from recall_assets.answers.unmatched import unmatched_table
from recall_assets.arrays.memory import give_back
from recall_assets.errors import InputError, suggestion
from recall_assets.layer_spec import ALL_COLUMNS, LayerSpec, Side
from recall_assets.linking.engine.executors import Threads
from recall_assets.linking.engine.layers import LAYERS, SOURCE_LAYER
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.outputs import Outputs
from recall_assets.linking.engine.run import Progress, Run, Verifier, silent
from recall_assets.linking.engine.verifier import AwaitingReview
from recall_assets.linking.stages import exact
from recall_assets.linking.stages.checking import PredicateVerifier
from recall_assets.linking.stages.choosing import with_chosen_settings
from recall_assets.linking.stages.exact import finders
from recall_assets.linking.stages.exact.join import Join
from recall_assets.linking.stages.exact.one_pass import Finder, OnePass
from recall_assets.linking.stages.layers.opening import Layer, open_layers
from recall_assets.linking.stages.layers.reading import TooLargeError
from recall_assets.linking.stages.layers.storing import layer_key, store_layer
from recall_assets.linking.stages.links import LINKS, cluster_of_row, linked_rows
from recall_assets.linking.stages.pair_tables import with_geometry
from recall_assets.linking.stages.pipeline import run_provisionally, run_stages
from recall_assets.linking.stages.summary import Tally, stored_problems, summarise
from recall_assets.machine import device_of, executor_of, fetched, store_files
from recall_assets.settings import Settings, column_pairs
from recall_assets.storage.files import LocalFiles, replacing
from recall_assets.storage.scratch import scratch_folder
from recall_assets.storage.store import Output, Store, fingerprint


@dataclass(frozen=True)
class Job:
    source: LayerSpec
    target: LayerSpec
    settings: Settings
    verifier: Callable[[Any], Any] | None = None
    review: Path | None = None
    store: str | None = None  # a folder or a gs:// prefix that outlives the job; else a temporary folder
    progress: Progress = silent
    serve: bool = False  # the review page, until the job is met
    port: int | None = None

    def __post_init__(self) -> None:
        if self.serve and (self.verifier or not self.review):
            raise InputError(
                "The served page is for people, and needs a folder for their verdicts: --review."
            )
        if self.port is not None and not self.serve:
            raise InputError("A port is for the served review page. Add --serve, or drop the port.")
        if self.port is not None and not (isinstance(self.port, int) and 0 <= self.port < 2**16):
            raise InputError(f"port must be a whole number from 0 to 65535, not {self.port!r}.")
        self.settings.check_together(self.judged)

    @property
    def judged(self) -> bool:
        return bool(self.verifier or self.review)


@dataclass
class Joined:
    """A job whose stored outputs are still there."""

    run: Run
    outputs: Outputs
    warnings: Sequence[str] = ()  # about fetching the inputs

    def finish(self) -> dict[str, Any]:
        """Run the stages as far as they go, and return the summary."""
        summary = self.run.verifier.conclude(self._attempt)
        summary["warnings"] += self.warnings
        return summary

    def _attempt(self) -> dict[str, Any]:
        run = self.run
        self.outputs = Outputs({layer.name: self.outputs.stored[layer.name] for layer in LAYERS.values()})
        try:
            run_stages(run, self.outputs)
            summary = summarise(run.settings, Tally.of(self.outputs))
        except AwaitingReview as waiting:
            if run.settings.matching:
                run_provisionally(run, self.outputs)
            summary = summarise(run.settings, Tally.of(self.outputs), waiting)
        summary["warnings"] += run.verifier.warnings(run, self.outputs)
        return summary

    @property
    def has_links(self) -> bool:
        """False while a job of `link` awaits review."""
        return LINKS in self.outputs

    def links(self, geometry: bool = False) -> Iterator[pa.Table]:
        for table in self.outputs[LINKS].chunks("links"):
            yield with_geometry(table, self.run, self.outputs) if geometry else table

    @property
    def made(self) -> dict[str, Output]:
        """The outputs by name, with their facts as they are stored."""
        return self.outputs.stored

    def problems(self) -> pa.Table:
        return stored_problems(self.outputs, self.run.settings.one_list)

    def write(self, summary: dict[str, Any], output: Path | None, report: Path | None) -> None:
        if output:
            writers.write_links(self.links(writers.needs_geometry(output)), output, summary["crs"])
        if report:
            from recall_assets.report.gather import report_html

            with replacing(report) as draft:
                draft.write_text(report_html(self.run, summary, self.outputs), "utf-8")


class Finished(NamedTuple):
    summary: dict[str, Any]
    links: pa.Table | None  # if they were to be kept, and there are any yet
    problems: pa.Table  # the rows that were rejected or repaired
    linked: Mapping[str, np.ndarray]  # for each side, whether each row has a link
    origins: Mapping[str, Origin]
    cluster_of_row: np.ndarray | None = None  # in one list


def complete(job: Job, to: Destinations, keep_links: bool, prefer: Side = "source") -> Finished:
    """Run a job as far as it goes, and write its files. One that needs no stored stage takes one pass."""
    check_destinations(job, *to)
    if prefer not in LAYERS:
        raise InputError(f"Unknown side '{prefer}' to prefer. {suggestion(str(prefer), LAYERS)}")
    keep_links |= to.merged is not None
    job, warnings = _with_local_files(job)
    layers = open_layers(job.source, job.target, job.settings)
    origins = {
        side: Origin.of(spec, job.settings.limits)
        for side, spec in zip(LAYERS, (job.source, job.target), strict=True)
    }
    if exact.suits(job.settings) and not (job.judged or job.store or to.report):
        finished = _in_one_pass(job, layers, to.output, keep_links)
    else:
        finished = _in_stages(job, layers, to, keep_links)
    finished.summary["warnings"] += warnings + _of_columns_left_out(job)
    crs = finished.summary["crs"]
    if to.unmatched and finished.linked:
        lists = {"source": origins["source"]} if job.settings.one_list else origins
        writers.write_unmatched(unmatched_table(lists, finished.linked, crs), to.unmatched, crs)
    if to.merged and finished.links is not None:
        from recall_assets.answers.merged import write_merged

        job.progress("Merging", 0, None)
        compared = column_pairs(finished.summary["compared"])
        finished.summary["notes"] += write_merged(
            origins, finished.links, finished.cluster_of_row, compared, to.merged, crs, prefer
        )
    return finished._replace(origins=origins)


def _of_columns_left_out(job: Job) -> list[str]:
    chooses = job.settings.matching is not None and "compare" in job.settings.matching.chosen
    return [
        f"What to compare was chosen only among the {spec.side}'s columns that you named: "
        f"{', '.join(spec.columns)}. To compare others, name them too, or give --compare."
        for spec in {each.side: each for each in (job.source, job.target)}.values()
        if chooses and ALL_COLUMNS not in spec.columns
    ]


def _in_stages(job: Job, layers: tuple[Layer, Layer], to: Destinations, keep_links: bool) -> Finished:
    with _stored(job, layers) as joined:
        summary = joined.finish()
        if not joined.has_links:
            return Finished(summary, None, joined.problems(), {}, {})
        joined.write(summary, to.output, to.report)
        links = pa.concat_tables(joined.links()) if keep_links else None
        outputs = joined.outputs
        return Finished(summary, links, joined.problems(), linked_rows(outputs), {}, cluster_of_row(outputs))


def _in_one_pass(job: Job, layers: tuple[Layer, Layer], output: Path | None, keep_links: bool) -> Finished:
    device_of(job.settings)  # none is needed, but one that is asked for and absent is refused as ever
    geometry, kept = output is not None and writers.needs_geometry(output), []
    with _finder(job, layers, Join(job.settings, layers[0].crs, geometry=geometry)) as finder:
        join = OnePass(job.settings, finder)

        def links() -> Generator[pa.Table]:
            with closing(join.links()) as tables:
                for table in tables:
                    if keep_links:
                        kept.append(table.drop_columns(["source_geometry", "target_geometry"] * geometry))
                    yield table

        with closing(links()) as tables:
            if output:
                writers.write_links(tables, output, layers[0].crs)
            deque(tables, maxlen=0)
    summary = summarise(job.settings, join.tally)
    return Finished(summary, pa.concat_tables(kept) if keep_links else None, join.problems, join.linked, {})


@contextmanager
def _finder(job: Job, layers: tuple[Layer, Layer], join: Join) -> Iterator[Finder]:
    if not job.settings.scheduler:
        with suppress(TooLargeError), finders.in_memory(*layers, join, job.progress) as finder:
            yield finder
            return
        give_back()
    streams = not (job.settings.scheduler or job.settings.nearest)
    with _stored(job, layers[:1] if streams else layers, resumable=False) as joined:
        if streams:
            yield finders.past_stored_source(joined.run, joined.outputs[SOURCE_LAYER], layers[1], join)
        else:
            yield finders.from_stored_layers(joined.run, joined.outputs, join)


def check_destinations(
    job: Job,
    output: Path | None,
    report: Path | None,
    unmatched: Path | None = None,
    merged: Path | None = None,
) -> None:
    local_store = Path(job.store) if job.store and "://" not in job.store else None
    Destinations(output, report, unmatched, merged).check(
        [*job.source.paths, *job.target.paths], [job.review, local_store]
    )


def _title(job: Job, source: str, target: str) -> str:
    def part(spec: LayerSpec) -> str:
        tags = (f"{key}={value}" for key, values in (spec.tags or {}).items() for value in values)
        return spec.layer or ", ".join(tags)

    one, other = part(job.source), part(job.target)
    first, second = (" of ".join(filter(None, each)) for each in ((one, source), (other, target)))
    if job.settings.one_list:
        return f"Duplicates in {first}"
    return f"{one if source == target and one and other else first} and {second}"


@contextmanager
def started(job: Job) -> Iterator[Joined]:
    """Refuse what can be refused, then read both layers. What was stored lasts until the block ends."""
    job, warnings = _with_local_files(job)
    with _stored(job, open_layers(job.source, job.target, job.settings)) as joined:
        yield replace(joined, warnings=warnings)


@contextmanager
def _stored(job: Job, layers: Sequence[Layer], resumable: bool = True) -> Iterator[Joined]:
    """Only a `resumable` job keeps its temporary store when the disk fills."""
    settings = job.settings
    with ExitStack() as stack:
        with ThreadPoolExecutor(settings.threads) as hashing:  # a device or a cluster takes a while to reach
            hashed = hashing.map(lambda layer: layer_key(layer, settings), layers)
            device, executor = device_of(settings), executor_of(stack, settings)
        keys = list(hashed)
        files = (
            store_files(job.store)
            if job.store
            else LocalFiles(stack.enter_context(scratch_folder(fingerprint(keys), resumable)))
        )
        name = _title(job, *(Path(layers[at].reader.name).name for at in (0, -1)))
        store, memo = stack.enter_context(Store(files)), Memo(settings.threads)
        stack.callback(memo.release)
        run = Run(store, settings, PredicateVerifier(), executor, device, job.progress, name, memo)

        def store_one(at: int) -> Output:
            return store_layer(run, layers[at], keys[at], lambda: ((each, settings) for each in layers))

        # A worker reads a whole file, so with one file in each layer the others would wait.
        at_once = settings.scheduler and len(set(keys)) > 1 and not layers[0].reader.is_osm
        outputs = (Threads(len(layers)).map if at_once else map)(store_one, range(len(layers)))
        stored = {LAYERS[layer.side].name: output for layer, output in zip(layers, outputs, strict=True)}
        if job.judged:  # only now, so that a refused layer leaves no review folder behind
            run = replace(run, verifier=stack.enter_context(closing(_judge(job))))
        yield Joined(with_chosen_settings(run, Outputs(stored)), Outputs(stored))


def _with_local_files(job: Job) -> tuple[Job, list[str]]:
    """The job with its downloads in place of their addresses, and the warnings about fetching them."""
    warnings: list[str] = []
    source, target = (fetched(spec, job.progress, warnings) for spec in (job.source, job.target))
    return replace(job, source=source, target=target), list(dict.fromkeys(warnings))


def _judge(job: Job) -> Verifier:
    from recall_assets.review.judges import open_verifier

    return open_verifier(job.settings, job.review, job.verifier, job.serve, job.port)
