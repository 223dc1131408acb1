"""A generated landscape of lakes, streams, parks and roads, with the proportions of D1 to D4."""

from recall_assets.sample.files import write_sample

__all__ = ["write_sample"]
