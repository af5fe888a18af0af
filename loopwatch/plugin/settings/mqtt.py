"""Settings under `mqtt`."""

from loopwatch.plugin.settings.values import Section


class MqttSettings(Section):
    pass
