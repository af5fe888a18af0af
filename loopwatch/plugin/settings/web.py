"""Settings under `web`."""

from loopwatch.plugin.settings.values import Section


class WebSettings(Section):
    pass
