"""Errors whose message is meant for the user."""


class LoopwatchError(Exception):
    """Bad input or a failed outside service. The message names the cause, and holds no secret."""
