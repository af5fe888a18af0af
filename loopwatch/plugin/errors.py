"""Errors whose message is meant for the user."""


class LoopwatchError(Exception):
    """Bad input or a failed outside service. The message names the cause, and holds no secret."""


class Outage(LoopwatchError):
    """A whole service cannot be used, so asking it for something else would fail too."""


class Refused(LoopwatchError):
    """A service works, but refuses this one request."""


class StoreError(LoopwatchError):
    """The state folder cannot be read or written."""
