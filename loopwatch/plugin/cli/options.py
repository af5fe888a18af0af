"""Options that every command which reads a file shares. Each is a field of ReadOptions."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any

import typer

from loopwatch.plugin.files.options import DateOrder, DecimalMark, ReadOptions, TimeUnit


def _column(text: str) -> Any:
    return typer.Option(help=text, metavar="NAME", rich_help_panel="Columns (by name or number; none leaves one out)")


def _format(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="File format (seen from the file unless given)")


TimeOption = Annotated[str | None, _column("Time stamps.")]
SpOption = Annotated[str | None, _column("Set point.")]
PvOption = Annotated[str | None, _column("Measurement.")]
OpOption = Annotated[str | None, _column("Controller output.")]
PositionOption = Annotated[str | None, _column("Measured valve position.")]
ModeOption = Annotated[str | None, _column("Automatic or manual.")]
TagColumnOption = Annotated[str | None, _column("The tag, where each row is one sample of one tag.")]
ValueColumnOption = Annotated[str | None, _column("The value, in such a file.")]

DtOption = Annotated[float | None, _format("Sample period.", "SECONDS")]
TimeUnitOption = Annotated[TimeUnit | None, _format("Unit of a time that is a number.")]
DateOrderOption = Annotated[DateOrder | None, _format("Order of day, month and year.")]
TimezoneOption = Annotated[str | None, _format("Zone of times that name none, such as Europe/Berlin.", "ZONE")]
DecimalOption = Annotated[DecimalMark | None, _format("Decimal mark.")]
DelimiterOption = Annotated[str | None, _format("One character, tab or space.", "CHAR")]
EncodingOption = Annotated[str | None, _format("Such as cp1252 or gbk.", "NAME")]
SheetOption = Annotated[str | None, _format("A workbook's sheet.", "NAME")]
ManualValuesOption = Annotated[str | None, _format("The modes that mean manual, such as 8,16.", "LIST")]

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def read_options(arguments: Mapping[str, Any]) -> ReadOptions:
    """The ReadOptions among a command's arguments, which `typer.Context.params` holds."""
    return ReadOptions(**{field.name: arguments.get(field.name) for field in fields(ReadOptions)})
