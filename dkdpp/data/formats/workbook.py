"""Read Excel and OpenDocument workbooks. Each sheet is saved as CSV, and then read like any other.

The library holds a sheet whole, with all the empty cells between its corners, and aborts if memory
runs out. So it runs in a process of its own, `workbook_export`, under a limit.
"""

import io
import json
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from dkdpp.data.files import File
from dkdpp.data.formats.converted import Converted
from dkdpp.data.formats.delimited.layout import open_delimited
from dkdpp.data.limits import MAX_CELLS, MAX_WORKBOOK
from dkdpp.data.options import ReadOptions, listed, loosen
from dkdpp.data.temporary import TemporaryFolder
from dkdpp.data.text.decoding import Text
from dkdpp.errors import InputError

_PROSE = re.compile("readme|notes?|about|info(rmation)?|cover|instructions|licen[cs]e")
_TOO_LARGE = (
    f"is past the limits for a workbook: {MAX_WORKBOOK >> 30} GiB unpacked, and {MAX_CELLS:,} "
    "cells between the corners of a sheet. Delete stray cells, or save the sheet as CSV"
)


def open_sheets(file: File, options: ReadOptions) -> list[Converted]:
    """A reader for each sheet that was asked for, or else for the only one that can be meant."""
    folder = TemporaryFolder()
    sheets = _export(file, options, folder.path)
    open_sheet = partial(_open_sheet, file, options, folder)
    if options.sheet or len(sheets) == 1:
        return [open_sheet(name, path) for name, path in sheets.items()]
    if not sheets:
        raise InputError(f"{file.name} is empty: no visible sheet of it has a cell.")
    likely = {name: path for name, path in sheets.items() if not _PROSE.fullmatch(loosen(name))}
    readers = {}
    if len(likely) == 1 and options.by_number:
        readers = {name: open_sheet(name, path) for name, path in likely.items()}
    for name, path in () if options.by_number else sheets.items():
        with suppress(InputError):  # It lacks the named columns.
            readers[name] = open_sheet(name, path)
    if len(readers) != 1:
        raise InputError(
            f"{file.name} has the sheets {listed(list(sheets))}. Choose one with --sheet (sheet= "
            "in Python), which may be repeated to read several as one."
        )
    ((name, reader),) = readers.items()
    note = f"Only the sheet {name!r} seems to hold the data, so it alone was read; --sheet chooses"
    return [replace(reader, inner=replace(reader.inner, notes=(*reader.notes, note)))]


def _open_sheet(
    workbook: File, options: ReadOptions, folder: TemporaryFolder, name: str, path: Path
) -> Converted:
    shown = f"{workbook.name}, sheet {name!r}"
    text = Text(File(shown, partial(io.FileIO, path), path.stat().st_size, str(path)), "utf-8", 0)
    reader = open_delimited(text, text.head(), replace(options, sep=","))
    table = {k: v for k, v in reader.describe().items() if k not in ("format", "sep", "encoding")}
    description = {"format": "workbook", "sheet": name, "table": reader.form, **table}
    return Converted(reader, description, owner=folder)


def _export(file: File, options: ReadOptions, folder: Path) -> dict[str, Path]:
    """Save as CSV the sheets that were asked for, or else all visible ones that have cells."""
    copy = folder / "workbook"
    with file.open() as stream, copy.open("wb") as target:
        while target.tell() <= MAX_WORKBOOK and (chunk := stream.read(1 << 20)):
            target.write(chunk)
    if _unpacked_size(copy) > MAX_WORKBOOK:
        raise InputError(f"{file.name} {_TOO_LARGE}.")
    request = {
        "workbook": str(copy),
        "sheets": [sheet if isinstance(sheet, str) else int(sheet) for sheet in options.sheet],
        "cells": MAX_CELLS,
        "memory": 2 * MAX_WORKBOOK,
        "path": sys.path,
    }
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_export.py"))]
    run = subprocess.run(
        command, input=json.dumps(request, default=str).encode(), capture_output=True, check=False
    )
    copy.unlink()
    answer = json.loads(run.stdout or "{}")
    if "sheets" in answer:
        return {name: Path(path) for name, path in answer["sheets"].items()}
    if "unknown" in answer:
        raise InputError(
            f"{file.name} has no sheet {answer['unknown']!r} for --sheet. "
            f"Its sheets are {listed(answer['names'])}."
        )
    if "unreadable" in answer:
        raise InputError(
            f"{file.name} is no spreadsheet, or is damaged or has a password "
            f"({answer['unreadable']}). Unpack it if it is an archive, or save the data as CSV."
        )
    if "too_large" in answer or run.returncode < 0 or b"MemoryError" in run.stderr:
        raise InputError(f"{file.name} {_TOO_LARGE}.")
    cause = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise OSError(f"Cannot convert {file.name}: {cause}")


def _unpacked_size(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(entry.file_size for entry in archive.infolist())
    except zipfile.BadZipFile:  # The older format, or damage that the library will name.
        return path.stat().st_size
