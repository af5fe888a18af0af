"""Compilation of sample-by-sample code."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first call, and cache the result on disk.

    Numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder.
    Where none is writable the function still runs, and is compiled once a process.
    """
    try:
        return cast(Callable[P, R], numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Callable[P, R], numba.njit(nogil=True, error_model="numpy")(function))
