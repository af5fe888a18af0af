"""Settings under `discovery`."""

from pydantic import Field

from loopwatch.plugin.settings.values import Duration, Section


class DiscoverySettings(Section):
    """With `adopt`, `run` searches the historian once in `every`, and watches what it finds.

    A loop whose measurement InfluxDB has not stored within `recent` is out of use. `exclude` holds names of loops,
    in which * and ? are wildcards.
    """

    adopt: bool = False
    every: Duration = Field(6 * 3600.0, gt=0)
    recent: Duration = Field(30 * 86400.0, gt=0)
    exclude: tuple[str, ...] = ()
