"""Holding a stream of Arrow chunks to a schema."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import pyarrow as pa
from pandera.errors import SchemaError, SchemaErrors
from pandera.pandas import DataFrameSchema


def first_fault(
    schema: DataFrameSchema,
    chunks: Iterable[pa.Table],
    most_bytes: int,
    mapped: Callable[..., Iterator[str | None]] = map,
) -> str | None:
    """What is wrong with the first chunk that breaks the schema, if any does. `mapped` may use threads."""
    return next(filter(None, mapped(partial(_fault, schema), _regrouped(chunks, most_bytes))), None)


def _fault(schema: DataFrameSchema, table: pa.Table) -> str | None:
    frame = table.to_pandas(split_blocks=True, use_threads=False, strings_to_categorical=True)
    try:
        schema.validate(frame, inplace=True)
    except (SchemaError, SchemaErrors) as error:
        return str(error)[:1000]
    finally:
        vars(frame).pop("pandera", None)  # it refers back to the frame, which would keep its memory
    return None


def _regrouped(chunks: Iterable[pa.Table], most_bytes: int) -> Iterator[pa.Table]:
    """Pandera's cost is mostly by the call, so small chunks are joined. Groups overlap by one row."""
    group: list[pa.Table] = []
    size = 0
    for chunk in chunks:
        if size >= most_bytes:
            yield (joined := pa.concat_tables(group))
            group, size = [joined.slice(len(joined) - 1)], 0
        group.append(chunk)
        size += chunk.get_total_buffer_size()
    yield pa.concat_tables(group)
