"""Holding a stream of Arrow chunks to a schema."""

import gc
from collections.abc import Iterable, Iterator

import pyarrow as pa
from pandera.errors import SchemaError, SchemaErrors
from pandera.pandas import DataFrameSchema


def first_fault(schema: DataFrameSchema, chunks: Iterable[pa.Table], most_bytes: int) -> str | None:
    """What is wrong with the first chunk that breaks the schema, if any does."""
    for table in _regrouped(chunks, most_bytes):
        try:
            schema.validate(table.to_pandas(split_blocks=True, use_threads=False), inplace=True)
        except (SchemaError, SchemaErrors) as error:
            return str(error)[:1000]
        gc.collect(1)  # a validated frame is in a reference cycle, and would keep its memory
    return None


def _regrouped(chunks: Iterable[pa.Table], most_bytes: int) -> Iterator[pa.Table]:
    """Pandera's cost is mostly by the call, so small chunks are joined. Groups overlap by one row."""
    group: list[pa.Table] = []
    for chunk in chunks:
        if sum(each.nbytes for each in group) >= most_bytes:
            yield (joined := pa.concat_tables(group))
            group = [joined.slice(len(joined) - 1)]
        group.append(chunk)
    yield pa.concat_tables(group)
