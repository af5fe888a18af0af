"""Finding the header and the data among a file's rows."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files import limits
from loopwatch.plugin.files.names import is_known_name

Row = tuple[int, list[str]]
Texts = NDArray[Any]
Indices = NDArray[np.intp]

TEXT = np.dtypes.StringDType()
# The header must lie within this many rows of the top.
HEAD_ROWS = 200
# Small batches are freed before the garbage collector looks at them.
_BATCH_CELLS = 1200
# A number, perhaps with a unit, or a time stamp. A tag that begins with digits is neither.
_VALUE = re.compile(
    r"""[='"(\s]*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?\s?[-%°")]?[^\d_.]{0,5}[23]?"""
    r"|.{0,32}\d:\d\d(:\d\d)?\b.{0,24}|\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4}",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed cells by row and column. `lines` gives each row's line in the file.

    `units` is the row under the header, where there is one. Without a header, names are numbers.
    """

    names: tuple[str, ...]
    cells: Texts
    lines: Indices
    units: tuple[str, ...]
    has_header: bool = True
    sheet: str = ""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.cells)

    def sample(self, column: int, size: int = 60) -> list[str]:
        """Some filled cells from all over a column."""
        cells = self.cells[:, column]
        filled = cells[cells != ""]
        return list(filled[:: max(len(filled) // size, 1)].tolist())

    def holds_values(self, column: int) -> bool:
        sample = self.sample(column)
        return sum(map(is_value, sample)) > len(sample) / 4


def is_value(cell: str) -> bool:
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell))


def make_table(rows: Iterable[Row], notes: list[str], sheet: str = "") -> Table:
    filled = (row for row in rows if "".join(row[1]).strip())
    head = [(line, [cell.strip() for cell in cells]) for line, cells in islice(filled, 2 * HEAD_ROWS)]
    if not head:
        raise LoopwatchError("it is empty")
    limits.check_cells(1, max(len(cells) for _, cells in head), limits.MAX_CELLS)
    texts = [cells for _, cells in head]
    valued = _valued_columns(texts)
    if not valued and any(map(is_known_name, texts[-1])):
        raise LoopwatchError("it has a header but no data")
    if not valued:
        raise LoopwatchError("it has no rows of numbers; if it should, check --delimiter and --encoding")

    header = _find_header(texts, valued)
    first = 0 if header is None else header + 1
    under_header = first
    while first < len(texts) and not _is_data(texts[first], valued, 0.0 if header is not None else 0.5):
        first += 1
    if first == len(texts):
        raise LoopwatchError("it has a header but no data")
    if header is None:
        width = Counter(len(cells) for cells in texts[first:]).most_common(1)[0][0]
        names = [str(number + 1) for number in range(width)]
    else:
        names = _names(texts, header, valued)

    own_notes = list(notes)
    cells, lines = _body(chain(head[first:], filled), len(names), own_notes)
    units = texts[under_header] if header is not None and first > under_header else []
    padded_units = tuple((units + [""] * len(names))[: len(names)])
    table = Table(tuple(names), cells, lines, padded_units, header is not None, sheet, tuple(own_notes))
    return _without_repeated_headers(table) if header is not None else table


def _valued_columns(rows: list[list[str]]) -> list[int]:
    """The columns that hold numbers or times, judged well below any title."""
    body = [cells for cells in rows[len(rows) // 2 :] if not cells[0].startswith("#")]
    counts = Counter(column for cells in body for column, cell in enumerate(cells) if is_value(cell))
    return sorted(column for column, count in counts.items() if count > len(body) / 10)


def _is_data(cells: list[str], valued: list[int], share: float) -> bool:
    filled = [cells[column] for column in valued if column < len(cells) and cells[column]]
    return not cells[0].startswith("#") and sum(map(is_value, filled)) > share * len(filled)


def _split_header(cells: list[str], width: int) -> list[str]:
    """A header may be one quoted cell, or have another delimiter than the data."""
    if width > 1 and not any(cells[1:]):
        for pattern in (r"\s*[,;\t|]\s*", r"\s{2,}", r"\s+"):
            parts = re.split(pattern, cells[0].lstrip("#% "))
            if len(parts) == width and any(map(is_known_name, parts)):
                return parts
    return cells


def _find_header(rows: list[list[str]], valued: list[int]) -> int | None:
    """Of the rows of words above the data, the one with most names that we know, then the fullest."""
    candidates = []
    data_run = 0
    for index, row in enumerate(rows[:HEAD_ROWS]):
        cells = _split_header(row, valued[-1] + 1)
        known = sum(is_known_name(cell.lstrip("# ")) for cell in cells)
        is_data = _is_data(cells, valued, 0.5 if known > 1 else 0.0)
        data_run = data_run + 1 if is_data and len(cells) > valued[-1] and _is_data(cells, valued, 0.5) else 0
        if data_run == 5:
            break
        covered = sum(bool(cells[column]) for column in valued if column < len(cells))
        if not is_data and (known or covered > len(valued) / 2):
            candidates.append((covered > len(valued) / 2, known, covered, -index))
    return -max(candidates)[-1] if candidates else None


def _names(rows: list[list[str]], header: int, valued: list[int]) -> list[str]:
    names = [" ".join(name.split()) for name in _split_header(rows[header], valued[-1] + 1)]
    names[0] = names[0].lstrip("#% ")
    given = [name for name in names if name]
    # Tags in merged cells may stand over repeated names such as PV, SP, OP.
    if header and len(set(given)) < len(given) and sum(map(bool, rows[header - 1])) > 1:
        above = ""
        for column, name in enumerate(names):
            above = "".join(rows[header - 1][column : column + 1]) or above
            names[column] = f"{above} {name}".strip()
    return names


def _body(rows: Iterator[Row], width: int, notes: list[str]) -> tuple[Texts, Indices]:
    """The rows as one array. A few rows of the wrong length are left out, since their cells may have slipped."""
    blocks = []
    lines, lengths = array("q"), array("q")
    while chunk := list(islice(rows, max(_BATCH_CELLS // width, 1))):
        limits.check_cells(len(lines) + len(chunk), width, limits.MAX_CELLS)
        for line, cells in chunk:
            lines.append(line)
            lengths.append(len(cells) if len(cells) <= width or "".join(cells[width:]).strip() else width)
            if len(cells) != width:
                cells[:] = (cells + [""] * width)[:width]
        blocks.append(np.strings.strip(np.array([cells for _, cells in chunk], dtype=TEXT)))
    table, numbers, length = np.concatenate(blocks), np.array(lines), np.array(lengths)
    keep = ~np.strings.startswith(table[:, 0], "#") | np.strings.isupper(table[:, 0])

    long, short = keep & (length > width), keep & (length < width)
    few = max(0.02 * len(table), 3)
    if long.sum() > few or long[keep].all():
        raise LoopwatchError(
            f"line {numbers[long][0]} has {length[long][0]} cells, and the header has {width}; check --delimiter."
            " If commas both part the cells and mark decimals, export again with semicolons"
        )
    # Where many rows are short, the program that wrote them leaves out empty cells at the end.
    odd = long | short if short.sum() <= min(few, len(table) / 2) else long
    if odd.any():
        notes.append(f"{odd.sum()} row(s) without {width} cells were left out, the first at line {numbers[odd][0]}.")
    keep &= ~odd
    return (table, numbers) if keep.all() else (table[keep], numbers[keep])


def _without_repeated_headers(table: Table) -> Table:
    names = [name for name in table.names if name]
    column = table.names.index(names[0])
    suspects = np.zeros(len(table), dtype=bool)
    for name in names[:50]:
        suspects |= table.cells[:, column] == name
    repeated = [row for row in np.flatnonzero(suspects) if set(table.cells[row].tolist()) >= set(names)]
    for row in repeated:
        if tuple(table.cells[row].tolist()) != table.names:
            raise LoopwatchError(f"line {table.lines[row]} starts a table with other columns; put it in its own file")
    if not repeated:
        return table
    return replace(table, cells=np.delete(table.cells, repeated, axis=0), lines=np.delete(table.lines, repeated))
