"""The program that saves a workbook's sheets as CSV. `workbook` runs it, and words its answer.

It takes a request as JSON on standard input, and answers in JSON. To start quickly it imports
nothing of dkdpp.
"""

import csv
import datetime
import json
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


def export(path: str, wanted: list[str | int], max_cells: int) -> dict[str, object]:
    """Save sheets beside the workbook: those `wanted`, by name or by number from 1, or else all."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with open(path, "rb") as stream:
            workbook = CalamineWorkbook.from_filelike(stream)
        names = workbook.sheet_names
        chosen = [_find(names, sheet) for sheet in wanted] or [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        saved = {}
        for number, name in enumerate(chosen):
            if name is None:
                return {"unknown": wanted[number], "names": names}
            sheet = workbook.get_sheet_by_name(name)
            if sheet.height * sheet.width > max_cells:
                return {"too_large": name}
            if sheet.start is not None or wanted:
                saved[name] = f"{path}-{number}.csv"
                _save(sheet, saved[name])
    except CalamineError as error:
        return {"too_large" if "limit" in str(error) else "unreadable": str(error)}
    return {"sheets": saved}


def _find(names: list[str], sheet: str | int) -> str | None:
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    by_name = {name.strip().casefold(): name for name in names}
    return (by_number | by_name).get(str(sheet).strip().casefold())


def _save(sheet: "CalamineSheet", path: str) -> None:
    top, left = sheet.start or (0, 0)
    # A key that is merged down over an order's rows belongs to each of them.
    merged: dict[int, list[int]] = {}
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:
        for row in range(max(first, top) + 1, min(last + 1, top + sheet.height)):
            if 0 <= column - left < sheet.width:
                merged.setdefault(row, []).append(column - left)
    with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
        writer, above = csv.writer(file), list[str]()
        # The rows start at the first of the sheet, but the columns at the first that is used.
        for number, cells in enumerate(sheet.iter_rows() if sheet.start else []):
            texts = [cell if type(cell) is str else _as_text(cell) for cell in cells]
            for column in merged.get(number, ()):
                texts[column] = above[column]
            if number >= top:
                writer.writerow(above := texts)


def _as_text(cell: object) -> str:
    """A cell as a person would type it. The code 85123 is stored as the number 85123.0."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.15g}"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)


def _limit_memory(size: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has such limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


if __name__ == "__main__":
    request = json.load(sys.stdin)
    sys.path[:] = request["path"]
    _limit_memory(request["memory"])
    json.dump(export(request["workbook"], request["sheets"], request["cells"]), sys.stdout)
