"""What was found, as YAML to paste into the settings."""

import math
from collections.abc import Iterator
from typing import Any

import yaml

from loopwatch.loops.record import SIGNALS
from loopwatch.plugin.discovery.found import Found
from loopwatch.plugin.settings.loops import LoopSettings

_NAMES_SHOWN = 20


def as_yaml(found: Found, everything: bool = False) -> str:
    """A `loops:` block, and then what was left out as comments: up to 20 names for each reason, or `everything`."""
    lines = [f"# Loops found: {len(found.loops)}"]
    if any(loop.pid for loop in found.loops):
        lines.append("# Each `pid` holds today's gains. Change it when you retune, or remove it to have it estimated.")
    lines.append("loops:")
    for loop in found.loops:
        lines += _loop_lines(loop)
    for reason, names in found.unpaired.items():
        shown = sorted(names)[: None if everything else _NAMES_SHOWN]
        lines += ["", f"# {reason}:", *(f"#   {_printable(name)}" for name in shown)]
        if len(shown) < len(names):
            lines.append(f"#   and {len(names) - len(shown)} more, which --all lists")
    return "\n".join(lines)


def _loop_lines(loop: LoopSettings) -> Iterator[str]:
    for index, (key, value) in enumerate(loop.model_dump(mode="json", exclude_defaults=True).items()):
        if key in SIGNALS and value.keys() == {"address"}:
            value = value["address"]
        yield ("    " if index else "  - ") + _one_line(key, value)


def _one_line(key: str, value: Any) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, sort_keys=False, width=math.inf)
    if not text.rstrip("\n").isprintable():
        text = yaml.safe_dump([value], default_flow_style=True, default_style='"', sort_keys=False, width=math.inf)
    return f"{key}: {text.strip()[1:-1]}"


def _printable(name: str) -> str:
    """A line break in a name would end the comment, and the rest would be read as settings."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)
