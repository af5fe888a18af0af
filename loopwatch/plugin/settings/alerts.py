"""Settings under `alerts`."""

from loopwatch.plugin.settings.values import Section


class AlertSettings(Section):
    pass
