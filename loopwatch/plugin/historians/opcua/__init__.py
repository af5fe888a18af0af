"""OPC UA servers: their own history, or a recording of their live values. Nothing here can write to one."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.settings.opcua import OpcUaSettings

if TYPE_CHECKING:
    from loopwatch.plugin.historians.opcua.live import OpcUaHistorian


def require_asyncua() -> None:
    if find_spec("asyncua") is None:
        raise LoopwatchError("OPC UA needs the `opcua` extra: in loopwatch's checkout, run pip install '.[opcua]'")


def open_opcua(settings: OpcUaSettings, state_dir: Path) -> "OpcUaHistorian":
    """No connection is made until the first request."""
    require_asyncua()
    from loopwatch.plugin.historians.opcua.history import ServerHistory
    from loopwatch.plugin.historians.opcua.recorded import RecordedHistory

    return RecordedHistory(settings, state_dir) if settings.record else ServerHistory(settings, state_dir)
