"""A sheet of a workbook, as a table in which text is quoted and numbers are not."""

import csv
from datetime import date, datetime, time, timedelta
from typing import IO

from civic.files.importing.formats.lost_cells import lost_cells
from civic.files.importing.identity import closest
from civic.files.importing.reading import Notice
from civic.files.text import bad_file
from civic.model.errors import quote
from civic.model.values import canonical_number

_ROWS_WITH_THE_HEADER = 20


def _cell(value: object) -> object:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    return canonical_number(value) if isinstance(value, float) else value


def write_sheet(raw: IO[bytes], wanted: str | None, out: IO[str], notice: Notice) -> None:
    """Write a sheet as CSV. A formula gives the value that was saved with it."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    raw.seek(0)
    try:
        workbook = CalamineWorkbook.from_filelike(raw)
        sheets = workbook.sheet_names
        visible = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is None:
            name = next((name for name in visible if workbook.get_sheet_by_name(name).start), sheets[0])
            if len(visible) > 1:
                notice(f"the sheet {quote(name)} is read, of {quote(', '.join(visible), 200)}: --sheet takes another")
        elif found := closest(wanted, sheets):
            name = found
        else:
            raise bad_file(f"there is no sheet {quote(wanted)}; the workbook has {quote(', '.join(sheets), 200)}")
        sheet = workbook.get_sheet_by_name(name)
        rows = sheet.iter_rows() if sheet.start else ()
        csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows(list(map(_cell, row)) for row in rows)
        for cause, columns in lost_cells(raw, sheets.index(name)).items():
            top = sheet.to_python(skip_empty_area=False, nrows=_ROWS_WITH_THE_HEADER)
            header = max(top, key=lambda row: sum(type(cell) is str and cell != "" for cell in row), default=[])
            named = (str(dict(enumerate(header)).get(each) or f"no. {each + 1}") for each in sorted(columns))
            notice(f"cells in the column {quote(', '.join(named), 200)} {cause}")
    except CalamineError as error:
        raise bad_file(f"this workbook cannot be read, perhaps for a password ({error}): save it as CSV") from None
    out.seek(0)
