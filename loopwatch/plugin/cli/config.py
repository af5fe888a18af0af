"""What the commands that take a settings file share."""

import logging
from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[Path, typer.Option("--config", "-c", help="The settings file.")]
DEFAULT_CONFIG = Path("loopwatch.yaml")


def start_logging(verbose: bool = False) -> None:
    """Libraries log only errors, since their debug lines can hold addresses with secrets."""
    logging.basicConfig(level=logging.ERROR, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("loopwatch").setLevel(logging.DEBUG if verbose else logging.INFO)
