"""One diagnosis and one action for a loop."""

from loopwatch.assessment.figures import loop_figures
from loopwatch.assessment.finding import Finding
from loopwatch.assessment.plain import plain
from loopwatch.assessment.result import Assessment
from loopwatch.assessment.screening import screen
from loopwatch.estimators.identified import IdentifiedModel
from loopwatch.loops.loop import Loop
from loopwatch.loops.record import Record


def assess(record: Record, loop: Loop | None = None, *, known_model: IdentifiedModel | None = None) -> Assessment:
    """Say what is wrong with a loop, if anything, and what to do."""
    loop = loop or Loop()
    screening = screen(record, loop)
    finding = screening.finding or Finding("ok", "No fault was found.", "Nothing to do.")
    return plain(
        Assessment(
            loop=loop.name,
            diagnosis=finding.diagnosis,
            summary=finding.summary,
            action=finding.action,
            samples=record.samples or len(record),
            start=record.start,
            end=record.end,
            severity=finding.severity,
            evidence=finding.evidence + screening.evidence,
            notes=screening.notes,
            model=known_model,
            performance=loop_figures(screening.record, loop),
        )
    )
