"""What the commands that look closely at one loop share."""

import json
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import typer

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files.options import ReadOptions
from loopwatch.plugin.files.read import FileLoop, read_loops


def read_one_loop(path: Path, options: ReadOptions) -> FileLoop:
    loops = read_loops(path, options)
    if len(loops) > 1:
        names = ", ".join(each.loop.name for each in loops)
        raise LoopwatchError(f"{path} holds several loops ({names}); name one's columns with --pv and --op")
    return loops[0]


def print_result(result: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    """The result as JSON, or else the lines, wrapped to the terminal."""
    if as_json:
        typer.echo(json.dumps(result, indent=2))
        return
    width = min(shutil.get_terminal_size().columns, 100)
    for line in lines:
        typer.echo(textwrap.fill(line, width, subsequent_indent="   ", break_on_hyphens=False))
