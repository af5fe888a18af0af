"""Settings under `grafana`."""

from loopwatch.plugin.settings.values import Section


class GrafanaSettings(Section):
    pass
