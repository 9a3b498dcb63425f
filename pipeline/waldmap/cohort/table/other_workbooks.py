"""The cells of an xls or ods sheet, as text."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import iterparse

from waldmap.cohort.table.sheets import Sheet, cell_text

_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_MOST_ROWS = 1 << 20


def xls_sheets(data: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return cell_text(value, shown and shown.format_str)

    return [
        Sheet(
            sheet.name,
            not sheet.visibility,
            ([text(cell) for cell in row] for row in sheet.get_rows()),
            {row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden},
        )
        for sheet in book.sheets()
    ]


def ods_sheets(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book, hidden = CalamineWorkbook.from_filelike(io.BytesIO(data)), _hidden_ods_rows(data)

    def rows(name: str) -> Iterator[list[str]]:
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            yield [cell_text(value) for value in row]

    return [
        Sheet(one.name, one.visible == SheetVisibleEnum.Visible, rows(one.name), hidden[one.name])
        for one in book.sheets_metadata
    ]


def _hidden_ods_rows(data: bytes) -> dict[str, set[int]]:
    """By sheet. calamine reads values alone."""
    sheets, hidden, row = {}, set[int](), 1
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_ODS_TABLE}table-row":
                end = row + int(element.get(f"{_ODS_TABLE}number-rows-repeated", 1))
                if element.get(f"{_ODS_TABLE}visibility", "visible") != "visible":
                    hidden.update(range(row, min(end, _MOST_ROWS)))
                row = end
                element.clear()
            elif element.tag == f"{_ODS_TABLE}table":
                sheets[element.get(f"{_ODS_TABLE}name", "")], hidden, row = hidden, set(), 1
    return sheets
