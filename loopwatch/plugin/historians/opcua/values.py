"""OPC UA values in plain Python."""

from asyncua import ua

from loopwatch.plugin.historians.opcua.recording import Value


def plain_value(sample: ua.DataValue) -> Value:
    """None for a bad or uncertain sample, whatever value it carries, and for an array, a structure or no text."""
    if sample.StatusCode is not None and not is_good(sample.StatusCode):
        return None
    value = sample.Value.Value
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    if isinstance(value, int | float):
        return float(value)
    return value if isinstance(value, str) and value else None


def is_good(status: ua.StatusCode) -> bool:
    """The two highest bits give the severity (OPC 10000-4, StatusCode)."""
    return bool(status.value >> 30 == 0)
