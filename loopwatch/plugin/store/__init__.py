"""What loopwatch remembers, in one SQLite file."""

from loopwatch.plugin.store.database import Store

__all__ = ["Store"]
