"""The command line."""

import importlib
import os
import pkgutil
import sys

import typer

from loopwatch.plugin.cli import commands
from loopwatch.plugin.errors import LoopwatchError

# Tracebacks stay plain, because Rich's would print local variables, secrets among them.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _about() -> None:
    """Watch PID loops, and say what is wrong with each and what to do about it."""


for _module in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(importlib.import_module(f"{commands.__name__}.{_module.name}"), _module.name))


def main() -> None:
    # The matrices are small and the loops many, so cores go to processes and not to BLAS threads.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        app()
    except LoopwatchError as error:
        print(f"loopwatch: {error}", file=sys.stderr)
        sys.exit(2)
