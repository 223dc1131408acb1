"""An evaluation's plots."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recall_assets.evaluation.trials import CURVE, Evaluation

OURS, OTHERS = "#0072b2", "#8a8f98"


def recall_plot(result: Evaluation) -> Figure:
    """Every trial's recall above, and the mean checks below, for each target."""
    targets = list(pd.DataFrame(result.trials).groupby("recall_target"))
    figure = Figure((1.5 + 3.2 * len(targets), 6), layout="constrained")
    columns = figure.subplots(2, len(targets), sharex=True, squeeze=False).T
    for (target, trials), (recall, checks) in zip(targets, columns, strict=True):
        for estimator, group in trials.groupby("estimator", sort=False):
            colour = OURS if estimator == "certified" else OTHERS
            recall.plot(group["estimator"], group["recall"], "o", color=colour, alpha=0.45, markersize=4)
            checks.bar(estimator, group["checks"].mean() / target / result.exact["links"], color=colour)
        recall.axhline(target, color="#d55e00", linestyle="--", linewidth=1)
        recall.set_title(f"Target {target:g}")
        checks.tick_params("x", labelrotation=45, labelrotation_mode="xtick")
    columns[0][0].set_ylabel("Recall delivered")
    columns[0][1].set_ylabel("Checks for each link required")
    figure.suptitle(result.name)
    return figure


def ordering_plot(result: Evaluation) -> Figure:
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, curves in result.orderings.items():
        axes.plot(np.mean(curves, 0) / result.exact["candidates"], CURVE, label=name)
    axes.set(
        xlabel="Share of the candidates checked",
        ylabel="Recall",
        xlim=(0, 1),
        ylim=(0, 1.01),
        title=result.name,
    )
    axes.grid(alpha=0.3)
    if result.orderings:
        axes.legend(loc="lower right")
    return figure
