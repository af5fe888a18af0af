"""The way in: from an export file or a DataFrame to loops and their Records."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loopwatch.loops.loop import Loop, type_from_tag
from loopwatch.loops.record import Record
from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files import limits
from loopwatch.plugin.files.channels import find_channels
from loopwatch.plugin.files.options import ReadOptions
from loopwatch.plugin.files.roles import assign_roles
from loopwatch.plugin.files.signals import SignalReader
from loopwatch.plugin.files.source import read_tables
from loopwatch.plugin.files.table import TEXT, Table

if TYPE_CHECKING:
    import pandas as pd

# Beside a sheet of data, one that is this much shorter is a summary.
_SUMMARY_SHARE = 0.02


class FileLoop(NamedTuple):
    """`notes` are sentences on what was left out or assumed in reading."""

    loop: Loop
    record: Record
    notes: tuple[str, ...]


def read_loops(path: Path | str, options: ReadOptions | None = None, *, name: str | None = None) -> list[FileLoop]:
    """The loops in a text file or workbook: at least one, or LoopwatchError.

    `name` stands in for the file's name, as for an upload. A lone loop is named by the file's stem,
    and each of several by its tag. One of several that cannot be read gets an empty Record and a note.
    """
    shown = Path(name or path)
    options = options or ReadOptions()
    stem = Path(shown.stem).stem if shown.suffix.lower() == ".gz" else shown.stem
    try:
        return _read_sheets(read_tables(Path(path), options, []), stem, options)
    except LoopwatchError as error:
        raise LoopwatchError(f"{shown}: {error}") from None


def read_frame(frame: "pd.DataFrame", options: ReadOptions, name: str) -> list[FileLoop]:
    """The loops in a DataFrame, whose columns are recognised as a file's are. NaN is no sample."""
    if frame.empty:
        raise LoopwatchError("the DataFrame is empty")
    if frame.index.dtype.kind in "mM" or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    labels = tuple(".".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in frame.columns)
    columns = [column.astype(str).where(column.notna(), "").tolist() for _, column in frame.items()]
    cells = np.strings.strip(np.array(columns, dtype=TEXT).T)
    return _read_table(Table(labels, cells, np.arange(len(frame)), ("",) * len(labels)), name, options)


def _read_sheets(tables: list[Table], stem: str, options: ReadOptions) -> list[FileLoop]:
    tables = [table for table in tables if len(table) > _SUMMARY_SHARE * len(tables[0])]
    read, failures = {}, []
    for table in tables:
        try:
            read[table.sheet] = _read_table(table, stem, options)
        except LoopwatchError as error:
            failures.append(f"sheet {table.sheet!r}: {error}" if table.sheet else str(error))
    if not read:
        raise LoopwatchError(failures[0])
    skipped = tuple(f"Left out {failure}." for failure in failures)
    return [
        FileLoop(_on_sheet(loop, sheet, stem) if len(read) > 1 else loop, record, notes + skipped)
        for sheet, loops in read.items()
        for loop, record, notes in loops
    ]


def _on_sheet(loop: Loop, sheet: str, stem: str) -> Loop:
    name = f"{stem} {sheet}" if loop.name == stem else f"{loop.name} {sheet}"
    return Loop(name, type=type_from_tag(sheet) if type_from_tag(sheet) != "other" else loop.type, unit=loop.unit)


def _read_table(table: Table, stem: str, options: ReadOptions) -> list[FileLoop]:
    shared_notes = list(table.notes)
    assigned = assign_roles(table, find_channels(table, options), options, shared_notes)
    reader = SignalReader(table, options, shared_notes)
    loops, failures, points = [], [], 0
    for label, roles in assigned:
        notes: list[str] = []
        try:
            record = reader.record(roles, notes)
        except LoopwatchError as error:
            failures.append(error)
            record, notes = Record(dt=1.0, pv=np.empty(0)), [f"This loop could not be read: {error}."]
        points += len(record)
        limits.check_grid(points)
        name = stem if len(assigned) == 1 else f"{stem} {label}".strip() if label.isdecimal() or not label else label
        tagged = type_from_tag(label)
        kind = tagged if type_from_tag(name) == "other" and tagged != "other" else None
        loop = Loop(name, type=kind, unit=roles["pv"].unit)
        loops.append(FileLoop(loop, record, tuple(dict.fromkeys(shared_notes + notes))))
    if len(failures) == len(loops):
        raise failures[0]
    return loops
