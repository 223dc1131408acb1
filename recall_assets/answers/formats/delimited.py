"""CSV that a spreadsheet opens safely."""

import codecs
import shutil
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from recall_assets.arrays.flat import spreadsheet_safe
from recall_assets.storage.files import replacing


def write_csv(parts: Iterator[pa.Table], draft: Path) -> None:
    from pyarrow import csv

    only_ascii = True
    with draft.open("wb") as file:
        for number, part in enumerate(parts):
            buffer = pa.BufferOutputStream()
            csv.write_csv(spreadsheet_safe(part), buffer, csv.WriteOptions(include_header=number == 0))
            text = buffer.getvalue().to_pybytes()
            only_ascii &= text.isascii()
            file.write(text)
    if not only_ascii:
        # Excel garbles accents without a byte-order mark. Some scripts trip on one, so ASCII goes without.
        with replacing(draft, durable=False) as marked, marked.open("wb") as file, draft.open("rb") as body:
            file.write(codecs.BOM_UTF8)
            shutil.copyfileobj(body, file)
