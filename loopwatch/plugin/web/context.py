"""What the routes take from a request."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Query, Request

from loopwatch.plugin.errors import LoopwatchError, Outage, StoreError
from loopwatch.plugin.settings.loops import LoopSettings
from loopwatch.plugin.site import Site


async def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


TheSite = Annotated[Site, Depends(site_of)]


async def loop_of(site: TheSite, name: str) -> LoopSettings:
    if (loop := site.loops.get(name)) is None:
        raise HTTPException(404, f"No monitored loop is called {name}.")
    return loop


TheLoop = Annotated[LoopSettings, Depends(loop_of)]
RowId = Annotated[int, Path(ge=0, lt=2**63)]
UnixTime = Annotated[float | None, Query(ge=0, lt=1e11, allow_inf_nan=False, description="Unix seconds")]


@contextmanager
def as_bad_request() -> Iterator[None]:
    """For work whose LoopwatchError comes from what was asked, unless a service or the store has failed."""
    try:
        yield
    except (Outage, StoreError):
        raise
    except LoopwatchError as error:
        raise HTTPException(400, str(error)) from None
