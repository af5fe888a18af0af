"""Settings under `discovery`."""

from pydantic import Field

from loopwatch.plugin.settings.signals import _SWITCH_WORDS
from loopwatch.plugin.settings.values import Duration, Section

# An on/off thermostat's only output is its `hvac_action`, so every process that reads signals must know its words.
_SWITCH_WORDS.update(dict.fromkeys(("heating", "preheating", "cooling"), 1.0))
_SWITCH_WORDS.update(dict.fromkeys(("idle", "fan", "drying", "defrosting"), 0.0))


class DiscoverySettings(Section):
    """With `adopt`, `run` searches the historian once in `every`, and watches what it finds.

    A loop whose measurement InfluxDB has not stored within `recent` is out of use. `exclude` holds names of loops,
    in which * and ? are wildcards.
    """

    adopt: bool = False
    every: Duration = Field(6 * 3600.0, gt=0)
    recent: Duration = Field(30 * 86400.0, gt=0)
    exclude: tuple[str, ...] = ()
