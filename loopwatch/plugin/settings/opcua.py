"""Settings of an OPC UA server."""

from typing import Literal

from loopwatch.plugin.settings.values import Section


class OpcUaSettings(Section):
    kind: Literal["opcua"]
    url: str
