"""Pairing signals into loops by the endings of their names, such as FIC101.PV and FIC101.OP."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from loopwatch.loops.loop import type_from_tag
from loopwatch.loops.modes import mode_value
from loopwatch.plugin.discovery.found import Found
from loopwatch.plugin.files.names import Meaning, meaning
from loopwatch.plugin.settings.signals import ModeSignal, Signal

NO_SUFFIX = "The name has no ending such as PV, SP or OP"

# Of the looser words that serve for a file's columns, only these are safe among a whole historian's names.
_VENDOR_WORDS = frozenset({"sv", "spt", "out", "output", "co", "lmn", "cv", "cveu", "mv"})
_ROLE_NAMES = {"pv": "measurement", "sp": "set point", "op": "output", "position": "valve position", "mode": "mode"}


@dataclass(frozen=True)
class Candidate:
    """A signal whose name gives its role in the loop `stem`. `at` and `value` are its last sample, where known."""

    stem: str
    meaning: Meaning
    signal: Signal
    at: float = math.inf
    value: object = None


def suffix_of(name: str) -> Meaning | None:
    found = meaning(name)
    return found if found and (found.rank == 0 or found.word in _VENDOR_WORDS) else None


def by_stem(candidates: Iterable[Candidate]) -> dict[str, list[Candidate]]:
    """The signals of each loop, whatever the case of its name."""
    spellings: dict[str, str] = {}
    groups = defaultdict(list)
    for candidate in sorted(candidates, key=lambda each: (each.stem, str(each.signal))):
        groups[spellings.setdefault(candidate.stem.casefold(), candidate.stem)].append(candidate)
    return groups


def pair(candidates: Iterable[Candidate], found: Found, now: float = 0.0, recent_s: float = math.inf) -> None:
    """Add each loop that has a measurement, and a set point or an output."""
    loops = {}
    for stem, group in by_stem(candidates).items():
        roles = choose_roles(group, found)
        if "pv" not in roles:
            found.leave_out(f"{stem} ({', '.join(roles) or 'mode'})", "No measurement (PV) has the same name")
        elif not roles.keys() & {"sp", "op"}:
            found.leave_out(stem, "A measurement with neither a set point nor an output")
        elif now - roles["pv"].at > recent_s:
            found.leave_out_silent(stem, recent_s)
        else:
            loops[stem] = signals_of(roles)
    for stem, name in _short_names(list(loops)).items():
        found.add(name, **loops[stem])


def choose_roles(group: Sequence[Candidate], found: Found) -> dict[str, Candidate]:
    """The surest signal for each role. OP goes before OUT, OUT before CV, and CV before MV."""
    roles: dict[str, Candidate] = {}
    for candidate in sorted(group, key=lambda each: (each.meaning.rank, -each.at)):
        role = candidate.meaning.signal
        if role in roles:
            found.leave_out(str(candidate.signal), f"Another signal was taken as the loop's {_ROLE_NAMES[role]}")
        elif role == "mode" and not _plain_mode(candidate.value):
            reason = "The mode's values are a vendor's own; add it as `mode`, with those that mean `automatic`"
            found.leave_out(f"{candidate.signal} (now {candidate.value})", reason)
        else:
            roles[role] = candidate
    return roles


def signals_of(roles: dict[str, Candidate]) -> dict[str, Signal]:
    return {
        role: ModeSignal(**candidate.signal.model_dump()) if role == "mode" else candidate.signal
        for role, candidate in roles.items()
    }


def _plain_mode(value: object) -> bool:
    """Any code above 0 would read as automatic, though Fieldbus, for one, has 16 for manual."""
    if isinstance(value, int | float):
        return value in (0, 1, 2)
    return value is None or not math.isnan(mode_value(value))


def _short_names(stems: Sequence[str]) -> dict[str, str]:
    """A path such as Site.Boiler.FIC101 from its ISA tag on, where that tells it from the others."""
    short = {stem: _from_isa_tag(stem) for stem in stems}
    uses = Counter(short.values())
    return {stem: name if uses[name] == 1 else stem for stem, name in short.items()}


def _from_isa_tag(stem: str) -> str:
    tags = [part for part in re.finditer(r"[^./\\]+", stem) if type_from_tag(part[0]) != "other"]
    return stem[tags[-1].start() :] if tags else stem
