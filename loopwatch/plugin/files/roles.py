"""Which of a table's signals make up which loop."""

import re
from dataclasses import replace

from loopwatch.loops.record import SIGNALS
from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files import names
from loopwatch.plugin.files.channels import Channel, describe_columns, find_name, listing
from loopwatch.plugin.files.names import EVERYDAY_RANK, Meaning
from loopwatch.plugin.files.options import ReadOptions
from loopwatch.plugin.files.table import Table

Roles = dict[str, Channel]
_Meanings = dict[Channel, Meaning]


def assign_roles(
    table: Table, channels: list[Channel], options: ReadOptions, notes: list[str]
) -> list[tuple[str, Roles]]:
    """Each loop's label (which may be empty) and signals. Options come first, then the names."""
    choices = _choices(table, channels)
    stated = _stated(channels, options, choices)
    wanted = [signal for signal in SIGNALS if getattr(options, signal) is None]
    meanings = _meanings(channels)
    free = {
        channel: found
        for channel, found in meanings.items()
        if channel not in stated.values() and found.signal in wanted
    }

    if "pv" in stated:
        own = meanings.get(stated["pv"])
        return [(own.loop if own else "", _one_loop(stated, own, free, meanings, choices, notes))]
    loops = _loops(free)
    if len(loops) > 1 and stated:
        keys = {meanings[channel].key for channel in stated.values() if channel in meanings}
        loops = {key: loops[key] for key in keys & loops.keys()}
        if len(loops) != 1:
            raise LoopwatchError(f"there are several loops, so name the measurement too, with --pv; {choices}")
    if len(loops) > 1:
        return _many_loops(loops)

    candidates = [channel for channel in next(iter(loops.values()), free) if free[channel].signal == "pv"]
    if not candidates and not stated and not free:
        candidates = [channel for channel in channels if channel.tagged or table.holds_values(channel.column)]
    best = _best(candidates, meanings)
    if len(best) != 1:
        raise LoopwatchError(
            f"name the measurement with --pv, and any output and set point with --op and --sp; {choices}"
        )
    own = meanings.get(best[0])
    roles = _one_loop({**stated, "pv": best[0]}, own, free, meanings, choices, notes)
    unused = [c.name for c in channels if c not in roles.values() and (c.tagged or table.holds_values(c.column))]
    if "op" not in roles and "op" in wanted and any(unused):
        notes.append(f"No output was recognised among {listing(unused)}; name it with --op.")
    return [(own.loop if own else "", roles)]


def _choices(table: Table, channels: list[Channel]) -> str:
    if any(channel.tagged for channel in channels):
        return f"the tags are {listing([f'{channel.number} {channel.name!r}' for channel in channels])}"
    return describe_columns(table)


def _stated(channels: list[Channel], options: ReadOptions, choices: str) -> Roles:
    by_number = {channel.number: channel for channel in channels}
    labels = {number: channel.name for number, channel in by_number.items()}
    stated: Roles = {}
    for signal in SIGNALS:
        if (wanted := getattr(options, signal)) not in (None, "none"):
            channel = by_number[find_name(wanted, labels, f"--{signal}", choices)]
            if twice := [other for other in stated if stated[other] is channel]:
                raise LoopwatchError(f"--{twice[0]} and --{signal} both name {channel.name!r}")
            stated[signal] = channel
    return stated


def _meanings(channels: list[Channel]) -> _Meanings:
    meanings = {channel: found for channel in channels if (found := names.meaning(channel.name))}
    transmitters = {found.key for found in meanings.values() if found.signal == "pv" and not found.word}
    signals = {(found.key, found.signal) for found in meanings.values() if found.word not in ("cv", "mv")}
    spelled = {(found.key, found.word) for found in meanings.values()}
    has_pv = any(signal == "pv" for _, signal in signals)
    for channel, found in meanings.items():
        # Beside PT101, PV101 is the pressure valve.
        if found.word == "pv" and (valve := f"pc{found.key}") in transmitters:
            meanings[channel] = Meaning("op", 2, f"PIC{found.loop}", valve)
        # Without a PV, CV beside MV is the controlled variable, and MV beside an output the measured value.
        controlled = found.word == "cv" and (found.key, "mv") in spelled
        measured = found.word == "mv" and (found.key, "op") in signals
        if not has_pv and (controlled or measured):
            meanings[channel] = replace(found, signal="pv")
    return meanings


def _loops(meanings: _Meanings) -> dict[str, _Meanings]:
    """The signals that share a name with a PV. Where some have an output or set point, the rest are indicators."""
    groups: dict[str, _Meanings] = {}
    for channel, found in meanings.items():
        if found.rank < EVERYDAY_RANK:
            groups.setdefault(found.key, {})[channel] = found
    signals = {key: {found.signal for found in group.values()} for key, group in groups.items()}
    measured = {key: group for key, group in groups.items() if "pv" in signals[key]}
    controlled = {key: group for key, group in measured.items() if signals[key] & {"op", "sp"}}
    if controlled:
        return controlled
    # Several measurements and a stray output: only the user knows which belong together.
    return {} if len(measured) < len(groups) else measured


def _best(candidates: list[Channel], meanings: _Meanings) -> list[Channel]:
    ranks = {channel: meanings[channel].rank if channel in meanings else 0 for channel in candidates}
    return [channel for channel in candidates if ranks[channel] == min(ranks.values())]


def _one_loop(
    given: Roles, pv: Meaning | None, free: _Meanings, meanings: _Meanings, choices: str, notes: list[str]
) -> Roles:
    """Complete a loop with the signals of the PV's own name, else with those that belong to no other."""
    key = pv.key if pv else ""
    others = {found.key for found in meanings.values() if found.signal == "pv" and found.rank < EVERYDAY_RANK}

    def may_belong(found: Meaning) -> bool:
        numbers = re.findall(r"\d+", found.key), re.findall(r"\d+", key)
        return (not found.key or found.key not in others) and (not all(numbers) or numbers[0] == numbers[1])

    roles = dict(given)
    for signal in (signal for signal in SIGNALS if signal not in given):
        candidates = [channel for channel, found in free.items() if found.signal == signal]
        candidates = [channel for channel in candidates if channel not in roles.values()]
        same = [channel for channel in candidates if free[channel].key == key and free[channel].rank < EVERYDAY_RANK]
        best = _best(same or [channel for channel in candidates if may_belong(free[channel])], meanings)
        if len(best) > 1:
            found = listing([repr(channel.name) for channel in best])
            raise LoopwatchError(f"{found} could each be the {signal}; choose with --{signal} (or none); {choices}")
        if best:
            roles[signal] = best[0]
    if any(free[channel].rank > 1 for channel in roles.values() if channel in free):
        notes.append(f"Read {', '.join(f'{channel.name} as {signal.upper()}' for signal, channel in roles.items())}.")
    return roles


def _many_loops(loops: dict[str, _Meanings]) -> list[tuple[str, Roles]]:
    found = []
    for group in loops.values():
        best = {signal: _best([c for c in group if group[c].signal == signal], group) for signal in SIGNALS}
        if unclear := [signal for signal in SIGNALS if len(best[signal]) > 1]:
            tied = listing([repr(channel.name) for channel in best[unclear[0]]])
            raise LoopwatchError(f"{tied} could each be one loop's {unclear[0]}; choose with --pv, --op and --sp")
        roles = {signal: channels[0] for signal, channels in best.items() if channels}
        found.append((group[roles.get("op", roles["pv"])].loop, roles))
    return found
