"""Settings under `report`."""

from loopwatch.plugin.settings.values import Section


class ReportSettings(Section):
    pass
