"""Settings under `discovery`."""

from loopwatch.plugin.settings.values import Section


class DiscoverySettings(Section):
    pass
