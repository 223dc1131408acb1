"""Workbooks, written here cell by cell, so that each cell has exactly the type that a test gives it.

A merged range is (top, left, bottom, right), from 0, and is on every sheet.
"""

import struct
import zipfile
from datetime import datetime, timedelta

FORMATS = (0, 22, 46)  # Excel's own for a number, a date and time, and [h]:mm:ss


def serial(value):
    """The number that Excel holds for a value, and the place of its format in FORMATS."""
    if isinstance(value, datetime):
        return (value - datetime(1899, 12, 30)) / timedelta(1), 1
    return (value / timedelta(1), 2) if isinstance(value, timedelta) else (value, 0)


def cells_of(rows):
    return [
        (row, at, value)
        for row, values in enumerate(rows)
        for at, value in enumerate(values)
        if value is not None
    ]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def xlsx(path, sheets, more="", merged=()):
    def cell(row, at, value):
        number, style = serial(value)
        text = f't="inlineStr"><is><t>{value}</t></is>'
        kind = text if isinstance(value, str) else f's="{style}"><v>{number}</v>'
        return f'<c r="{chr(65 + at)}{row + 1}" {kind}</c>'

    numbered = list(enumerate(sheets.items()))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    listed = "".join(f'<sheet name="{name}" sheetId="{at + 1}" r:id="r{at}"/>' for at, (name, _) in numbered)
    links = "".join(
        f'<Relationship Id="r{at}" Type="{kind}/worksheet" Target="worksheets/{at}.xml"/>'
        for at, _ in numbered
    )
    main = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    styles = "".join(f'<xf numFmtId="{code}"/>' for code in FORMATS)
    ranges = "".join(
        f'<mergeCell ref="{chr(65 + left)}{top + 1}:{chr(65 + right)}{bottom + 1}"/>'
        for top, left, bottom, right in merged
    )
    members = {
        "_rels/.rels": f"<Relationships>{main}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>",
    }
    for at, (_, rows) in numbered:
        body = "".join(cell(*each) for each in cells_of(rows))
        members[f"xl/worksheets/{at}.xml"] = (
            f"<worksheet><sheetData><row>{body}{more}</row></sheetData><mergeCells>{ranges}</mergeCells></worksheet>"
        )
    zipped(path, members)


def ods(path, sheets, more="", merged=()):
    def typed(value):
        if isinstance(value, str):
            return f'office:value-type="string"><text:p>{value}</text:p>'
        if isinstance(value, datetime):
            return f'office:value-type="date" office:date-value="{value.isoformat()}">'
        if isinstance(value, timedelta):
            hours, seconds = divmod(abs(value).total_seconds(), 3600)
            length = f"{'-' * (value.days < 0)}PT{hours:02.0f}H{seconds // 60:02.0f}M{seconds % 60:02g}S"
            return f'office:value-type="time" office:time-value="{length}">'
        return ">" if value is None else f'office:value-type="float" office:value="{value}">'

    def cell(row, at, value):
        tag, spans = "table:table-cell", ""
        for top, left, bottom, right in merged:
            if (row, at) == (top, left):
                spans = f'table:number-rows-spanned="{bottom - top + 1}" '
                spans += f'table:number-columns-spanned="{right - left + 1}" '
            elif top <= row <= bottom and left <= at <= right:
                tag = "table:covered-table-cell"
        return f"<{tag} {spans}{typed(value)}</{tag}>"

    tables = ""
    for name, rows in sheets.items():
        lines = (
            "".join(cell(row, *each) for each in enumerate(values or [None]))
            for row, values in enumerate(rows)
        )
        body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
        tables += f'<table:table table:name="{name}">{body}{more}</table:table>'
    content = f"<office:document-content><office:spreadsheet>{tables}</office:spreadsheet>"
    content += "</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    zipped(path, {"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xls(path, sheets, merged=(), locked=False):
    """BIFF8 records ([MS-XLS]), as the one stream of a compound file ([MS-CFB])."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def stream(kind, body):
        return record(0x809, struct.pack("<HH12x", 0x600, kind)) + body + record(0xA)

    def cell(row, at, value):
        if isinstance(value, str):
            return record(0x204, struct.pack("<4HB", row, at, 0, len(value), 1) + value.encode("utf-16-le"))
        number, style = serial(value)
        return record(0x203, struct.pack("<3Hd", row, at, style, number))

    def entry(name, kind, child, start, size):
        layout = struct.pack("<HBBiii36xiQ", 2 * len(name) + 2, kind, 1, -1, -1, child, start, size)
        return name.encode("utf-16-le").ljust(64, b"\0") + layout

    first, bodies = 512, b""
    listed = record(0x2F, struct.pack("<3H48x", 1, 1, 1)) * locked  # FilePass, for RC4
    listed += b"".join(record(0xE0, struct.pack("<2H16x", 0, code)) for code in FORMATS)
    ranges = b"".join(struct.pack("<4H", top, bottom, left, right) for top, left, bottom, right in merged)
    ranges = record(0xE5, struct.pack("<H", len(merged)) + ranges)
    for name, rows in sheets.items():
        listed += record(0x85, struct.pack("<IHBB", first + len(bodies), 0, len(name), 0) + name.encode())
        bodies += stream(0x10, b"".join(cell(*each) for each in cells_of(rows)) + ranges)
    book = (stream(5, listed).ljust(first, b"\0") + bodies).ljust(
        4096, b"\0"
    )  # eight sectors, from the third
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(book))
    path.write_bytes(
        header.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + entries.ljust(512, b"\0") + book
    )
