"""Workbooks in each format, from rows of text, numbers and dates. Text that ends in % is a percent cell."""

import datetime as dt
import io
import struct
import zipfile

import pytest


def _is_percent(value):
    return isinstance(value, str) and value.endswith("%")


def xlsx(sheets, merged=()):
    """`merged` has the top, bottom and column of ranges in the first sheet, from 0."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row if _is_percent(cell.value)):
            cell.value, cell.number_format = float(cell.value[:-1]) / 100, "0.00%"
    for top, bottom, column in merged:
        book.worksheets[0].merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    book.save(data := io.BytesIO())
    return data.getvalue()


def xls(sheets, merged=()):
    xlwt = pytest.importorskip("xlwt")
    book, day, percent = xlwt.Workbook(), *(xlwt.easyxf(num_format_str=f) for f in ("yyyy-mm-dd", "0.00%"))
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for number, row in enumerate(rows):
            for place, value in enumerate(row):
                if _is_percent(value):
                    sheet.write(number, place, float(value[:-1]) / 100, percent)
                elif value is not None:
                    sheet.write(number, place, value, *[day] * isinstance(value, dt.date))
    for top, bottom, column in merged:
        book.get_sheet(0).merge(top, bottom, column, column)
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods(sheets, merged=()):
    def cell(value, number, place):
        span = "".join(
            f' table:number-rows-spanned="{b - t + 1}"' for t, b, c in merged if (t, c) == (number, place)
        )
        if value is None:
            return "<table:table-cell/>"
        if _is_percent(value):
            kind = f'"percentage" office:value="{float(value[:-1]) / 100}"'
        elif isinstance(value, dt.date):
            kind = f'"date" office:date-value="{value}"'
        else:
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell{span} office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    body = ""
    for name, rows in sheets.items():
        body += f'<table:table table:name="{name}">'
        for number, row in enumerate(rows):
            cells = "".join(cell(value, number, place) for place, value in enumerate(row))
            body += f"<table:table-row>{cells or '<table:table-cell/>'}</table:table-row>"
        body += "</table:table>"
    return ods_of(body)


def ods_of(tables):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return _zipped({
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
    })  # fmt: skip


def xlsb(sheets):
    """The few records of [MS-XLSB] that hold values. A date is its serial number, with no format."""

    def record(kind, data=b""):
        head = (bytes([n]) if n < 128 else bytes([n & 127 | 128, n >> 7]) for n in (kind, len(data)))
        return b"".join(head) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    parts, book, links = {}, b"", ""
    for count, (name, rows) in enumerate(sheets.items(), 1):
        book += record(156, struct.pack("<II", 0, count) + text(f"rId{count}") + text(name))
        links += f'<Relationship Id="rId{count}" Target="worksheets/sheet{count}.bin"/>'
        cells = b""
        for number, row in enumerate(rows):
            cells += record(0, struct.pack("<I13x", number))
            for place, value in enumerate(row):
                value = (value - dt.date(1899, 12, 30)).days if isinstance(value, dt.date) else value
                if isinstance(value, str):
                    cells += record(6, struct.pack("<I4x", place) + text(value))
                elif value is not None:
                    cells += record(5, struct.pack("<I4xd", place, value))
        size = record(148, struct.pack("<4I", 0, len(rows), 0, 0))
        parts[f"xl/worksheets/sheet{count}.bin"] = record(129) + size + record(145) + cells + record(146)
    parts["xl/workbook.bin"] = (
        record(131) + record(143) + book + record(144) + record(157, bytes(26)) + record(132)
    )
    parts["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    parts["_rels/.rels"] = (
        '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" Type="http://schemas.openxmlformats.org'
        '/officeDocument/2006/relationships/officeDocument"/></Relationships>'
    )
    return _zipped(parts)


def _zipped(parts):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return data.getvalue()
