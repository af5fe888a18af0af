"""The settings of `loopwatch run`."""

from loopwatch.plugin.settings.loading import load_settings, parse_settings
from loopwatch.plugin.settings.root import Settings

__all__ = ["Settings", "load_settings", "parse_settings"]
