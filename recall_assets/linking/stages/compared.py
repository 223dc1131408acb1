"""The attributes that a run compares, read from its stored layers."""

from collections.abc import Iterator

from recall_assets.linking.attributes.comparison import Column, Comparison
from recall_assets.linking.engine.memo import Memo
from recall_assets.linking.engine.rows import ATTRIBUTE
from recall_assets.settings import Settings
from recall_assets.storage.store import Output

COMPARISON = "comparison"  # its slot in the memo
IDENTIFYING = ("text", "phone")  # the kinds of column that can single a record out. Numbers agree by chance


def comparison_of(
    memo: Memo, source: Output, target: Output, settings: Settings, released: bool
) -> Comparison:
    """Loaded once in each process of a run. With nothing to compare, every likeness is 0."""

    def columns() -> Iterator[tuple[str, Column, Column]]:
        for name, (own, other) in zip(settings.compare, settings.compared, strict=True):
            first = source.table("rows", [ATTRIBUTE + own])[0]
            yield name, first, first if settings.one_list else target.table("rows", [ATTRIBUTE + other])[0]

    return memo.get(COMPARISON, source, lambda: Comparison.of(columns(), released))
