"""Findings in the terminal."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from loopwatch.assessment.diagnoses import is_fault
from loopwatch.assessment.result import Assessment

# Up to this many loops, the evidence fits on a screen too.
_FEW_LOOPS = 3
_URGENT_SEVERITY = 0.6


def worst_first(assessments: Iterable[Assessment]) -> list[Assessment]:
    """Faults by severity, then the loops of which nothing can be told, then the healthy ones."""
    return sorted(assessments, key=lambda a: (not is_fault(a.diagnosis), a.diagnosis == "ok", -a.severity, a.loop))


def print_findings(assessments: Iterable[Assessment], *, notes: Mapping[str, Sequence[str]] | None = None) -> None:
    """Print a table, worst loop first. `notes` are remarks by loop name that must not be missed."""
    ranked = worst_first(assessments)
    detailed = len(ranked) <= _FEW_LOOPS
    table = Table(box=box.HORIZONTALS, show_lines=True, show_edge=False, pad_edge=False)
    table.add_column("Loop", overflow="fold", max_width=28)
    table.add_column("Score", justify="right")
    table.add_column("Finding and action", overflow="fold")
    for assessment in ranked:
        remarks = assessment.notes if detailed else (notes or {}).get(assessment.loop, ())
        score = "-" if assessment.score is None else str(assessment.score)
        finding = _finding(assessment, detailed, remarks)
        table.add_row(Text(printable(assessment.loop), "bold"), Text(score, _colour(assessment)), finding)

    console = Console(highlight=False)
    console.print(table)
    if len(ranked) > 1:
        faults = sum(is_fault(assessment.diagnosis) for assessment in ranked)
        healthy = sum(assessment.diagnosis == "ok" for assessment in ranked)
        untold = len(ranked) - faults - healthy
        console.print(f"\n{len(ranked)} loops: {faults} to look at, {healthy} OK, {untold} where the data cannot tell.")


def _colour(assessment: Assessment) -> str:
    if not is_fault(assessment.diagnosis):
        return "green" if assessment.diagnosis == "ok" else "dim"
    return "red" if assessment.severity >= _URGENT_SEVERITY else "yellow"


def _finding(assessment: Assessment, detailed: bool, notes: Sequence[str]) -> Text:
    lines = [(f"{assessment.title}. ", f"bold {_colour(assessment)}"), (assessment.summary, "")]
    if assessment.diagnosis != "ok" or assessment.recommendation:
        lines += [("\nAction: ", "bold"), (assessment.action, "")]
    if detailed:
        lines += [(f"\n- {evidence.text}", "") for evidence in assessment.evidence]
    lines += [(f"\nNote: {note}", "dim") for note in notes]
    return Text.assemble(*((printable(text), style) for text, style in lines))


def printable(text: str) -> str:
    """Names come from files: they may hold control characters, or letters that this terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    shown = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
    return shown.encode(encoding, "replace").decode(encoding)
