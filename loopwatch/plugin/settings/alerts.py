"""Settings under `alerts`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from loopwatch.assessment.diagnoses import Diagnosis
from loopwatch.plugin.settings.values import Duration, Secret, Section

Role = Literal["maintenance", "engineer"]


def _listed(value: Any) -> Any:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


Urls = Annotated[tuple[Secret, ...], BeforeValidator(_listed)]
"""One Apprise URL, or a list of them."""


class RouteSettings(Section):
    """Gets the alerts that meet all of its conditions."""

    to: Urls = Field(min_length=1)
    role: Role | None = None
    areas: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    min_priority: float = Field(0.0, ge=0)


class AlertSettings(Section):
    """`open_after` defaults to a window and a half, since one passing upset shows in every window that covers it.

    `gather` is the least time between two rounds of messages.
    """

    maintenance: Urls = ()
    engineer: Urls = ()
    routes: tuple[RouteSettings, ...] = ()
    ignore: Annotated[tuple[Diagnosis, ...], BeforeValidator(_listed)] = ()
    open_after: Duration | None = None
    close_after: Duration = 86400.0
    outage_after: Duration = 1800.0
    gather: Duration = 3600.0
