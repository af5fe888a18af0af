"""Listing what an InfluxDB holds. Version 3 has no SHOW SERIES, so each field is asked for its last values."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from loopwatch.plugin.errors import Refused
from loopwatch.plugin.historians.influx_client import InfluxClient, identifier

ENTITY_TAGS = frozenset({"domain", "entity_id"})

_OWN_MEASUREMENTS = "loopwatch_"
_STATEMENTS_A_REQUEST = 100
_DAY_MS = 86_400_000
_DAYS_BACK = 45


@dataclass(frozen=True)
class Stored:
    """One field of one series, with its last sample. `quality` names the field or tag that holds its status."""

    measurement: str
    tags: dict[str, str]
    field: str
    at: float
    value: object
    quality: str | None = None


def take_inventory(client: InfluxClient, now: float, entity_fields: Collection[str]) -> list[Stored]:
    """All that was stored within the historian's `look_back`, apart from loopwatch's own results.

    Home Assistant stores hundreds of attributes, of which only `entity_fields` are listed.
    """
    fields, tag_keys = _keys(client, "SHOW FIELD KEYS"), _keys(client, "SHOW TAG KEYS")
    wanted = [
        (measurement, field)
        for measurement, names in fields.items()
        if not measurement.startswith(_OWN_MEASUREMENTS)
        for field in names
        if (field in entity_fields if set(tag_keys[measurement]) >= ENTITY_TAGS else not _quality_among([field]))
    ]
    until = round(now * 1000) + 1
    since = until - round(client.settings.look_back * 1000)
    try:
        found = list(_last_values(client, wanted, fields, since, until))
    except Refused:
        # Version 3 Core refuses a query over more than about three days.
        ends = range(until, since, -_DAY_MS)[:_DAYS_BACK]
        days = (_last_values(client, wanted, fields, max(end - _DAY_MS, since), end) for end in ends)
        found = list(itertools.chain.from_iterable(days))
    found.sort(key=lambda stored: stored.at)
    return list({(each.measurement, each.field, *sorted(each.tags.items())): each for each in found}.values())


def _keys(client: InfluxClient, statement: str) -> dict[str, list[str]]:
    keys: dict[str, list[str]] = defaultdict(list)
    for _, table in client.query([statement]):
        keys[table["name"]] += [row[0] for row in table.get("values") or () if row[0] not in keys[table["name"]]]
    return keys


def _last_values(
    client: InfluxClient, wanted: Sequence[tuple[str, str]], fields: dict[str, list[str]], since: int, until: int
) -> Iterator[Stored]:
    quality_fields = {measurement: _quality_among(names) for measurement, names in fields.items()}
    for first in range(0, len(wanted), _STATEMENTS_A_REQUEST):
        some = wanted[first : first + _STATEMENTS_A_REQUEST]
        statements = [
            f"SELECT last({identifier(field)}) FROM {identifier(measurement)} "
            f"WHERE time >= {since}ms AND time < {until}ms GROUP BY *"
            for measurement, field in some
        ]
        for index, table in client.query(statements):
            measurement, field = some[index]
            tags = {key: value for key, value in (table.get("tags") or {}).items() if value}
            quality = quality_fields[measurement] or _quality_among(tags)
            tags.pop(quality or "", None)
            for time_ms, value in table.get("values") or ():
                if value is not None:
                    yield Stored(measurement, tags, field, time_ms / 1000, value, quality)


def _quality_among(names: Collection[str]) -> str | None:
    return next((name for name in names if name.casefold() == "quality"), None)
