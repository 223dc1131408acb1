"""The exact join. `join` does the work on one region, and the other modules say where its rows come from."""

from recall_assets.linking.engine.run import Run
from recall_assets.settings import Settings


def suits(settings: Settings) -> bool:
    """Whether every link is wanted, and finding them takes only the shapes."""
    ranks = settings.largest or (settings.nearest is not None and not settings.by_distance_alone)
    return settings.is_exact_join and len(settings.targets) == 1 and not ranks


def is_exact(run: Run) -> bool:
    return suits(run.settings) and not run.verifier.judges
