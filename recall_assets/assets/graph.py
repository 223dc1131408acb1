"""The asset graph: two layers, the stages in a line, and the report."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dagster as dg

from recall_assets.assets import checks, metadata
from recall_assets.assets.inputs import EXTRACTS, FILES
from recall_assets.assets.pages import EXTRAS, Extras, Step, publish_best_so_far
from recall_assets.assets.report import REPORT
from recall_assets.assets.session import PLATFORM, Session
from recall_assets.errors import InputError
from recall_assets.linking.engine.layers import LAYERS
from recall_assets.linking.engine.outputs import Asset, Outputs, lineage
from recall_assets.linking.engine.stage import Stage
from recall_assets.linking.engine.verifier import AwaitingReview
from recall_assets.linking.stages.layers.storing import layer_key, store_layer
from recall_assets.linking.stages.links import LINKS
from recall_assets.linking.stages.pipeline import STAGES
from recall_assets.storage.store import Output
from resources.errors import ResourceError

RETRIES, RETRY_SECONDS = 3, 20
REFUSAL = "refusal"  # the metadata key that marks a failure as the user's to mend

# Dagster is pinned, so its warnings that these two parameters may change tell users nothing.
warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec", dg.PreviewWarning)
warnings.filterwarnings("ignore", "Parameter `data_version`", dg.BetaWarning)
# While a stage awaits review Dagster says that the next will proceed unchecked, and then skips it.
logging.getLogger("dagster._core.execution.plan.active").addFilter(
    lambda record: "will proceed without gating" not in record.getMessage()
)


def build_assets(partitions: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    assets = [_asset(layer, [], partial(_layer, side), partitions) for side, layer in LAYERS.items()]
    inputs = [layer.name for layer in LAYERS.values()]
    for stage in (*STAGES, REPORT):
        assets.append(_asset(stage, inputs, partial(_stage, stage), partitions))
        inputs = [stage.name]
    return assets


def _asset(
    asset: Asset[Any],
    inputs: list[str],
    obtain: Callable[[Session, Outputs], Output],
    partitions: dg.PartitionsDefinition,
) -> dg.AssetsDefinition:
    name, extras = asset.name, EXTRAS.get(asset.name, Extras())
    check = partial(dg.AssetCheckSpec, asset=name, partitions_def=partitions)
    specs = [check(each, description=text) for each, text in extras.checks]
    if asset.table:
        specs.append(check(checks.SCHEMA, blocking=True, description="Its tables fit their pandera schemas."))

    # A stage that awaits review has no output and no checks yet. Only a subsettable asset may omit both.
    @dg.multi_asset(
        name=name,
        outs={"result": dg.AssetOut(key=name, description=asset.description, is_required=False)},
        ins={each: dg.AssetIn(each) for each in inputs},
        deps=[] if inputs else [FILES, EXTRACTS],
        partitions_def=partitions,
        check_specs=specs,
        required_resource_keys={"session", *PLATFORM},
        group_name=asset.group,
        can_subset=True,
    )
    def materialise(context: dg.AssetExecutionContext, **given: Output) -> Iterator[Any]:
        session: Session = context.resources.session
        before = {key: each for pair in given.items() for key, each in lineage(*pair).stored.items()}
        try:
            with _sorted_faults():
                yield from _events(context, session, asset, extras, obtain(session, Outputs(before)))
        except AwaitingReview as waiting:
            context.log.info(str(waiting))
            shown = {"status": "awaiting_review", **waiting.described()}
            if session.dataset.settings.matching:
                with _sorted_faults():
                    shown |= publish_best_so_far(session, Outputs(before), waiting)
            yield dg.AssetObservation(name, partition=session.name, metadata=shown)

    return materialise


def _events(
    context: dg.AssetExecutionContext, session: Session, asset: Asset[Any], extras: Extras, output: Output
) -> Iterator[Any]:
    fits = [checks.check_schema(asset, output, session.dataset.settings)] if asset.table else []
    sound = all(result.passed for result in fits)
    page = extras.page(Step(session, context.instance, lineage(asset.name, output), sound))
    if sound:  # so that no later run takes a broken table for its input
        session.store.set_current(session.name, asset.name, output)
    for warning in page.warnings:
        context.log.warning(warning)
    if context.selected_asset_keys:  # the UI can ask for the checks alone
        shown = page.shown | metadata.describe(asset, output) | page.shown  # its own come first, and prevail
        yield dg.Output(output, metadata=shown, data_version=dg.DataVersion(output.key))
    yield from (*fits, *page.check_results)


@contextmanager
def _sorted_faults() -> Iterator[None]:
    try:
        yield
    except (InputError, ResourceError) as error:
        raise dg.Failure(str(error), {REFUSAL: True}, allow_retries=False) from None
    except (ConnectionError, TimeoutError) as error:
        raise dg.RetryRequested(RETRIES, RETRY_SECONDS) from error


def _layer(side: str, session: Session, _: Outputs) -> Output:
    """The disk has time for the target's hash while the cores prepare the source."""
    run, layer = session.run, session.layers[side]
    run.store.verify_ahead(run.name, LINKS.name)  # the changes are found against those
    key = layer_key(layer, run.settings)
    with session.layers["target"].reader.hashing():
        return store_layer(run, layer, key, session.companions)


def _stage(stage: Stage[Any], session: Session, before: Outputs) -> Output:
    return stage.obtain(session.run_on(before), before)
