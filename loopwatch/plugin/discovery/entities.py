"""Home Assistant's entities, as its InfluxDB integration stores them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from loopwatch.plugin.discovery.inventory import Stored
from loopwatch.plugin.settings.signals import Signal

# loopwatch's own sensors come back into InfluxDB.
_OWN_ENTITIES = "loopwatch_"


def entity_signal(entity: str, field: str = "value") -> Signal:
    """A field of an entity such as sensor.hall. Both tags find it, whatever the measurement is called."""
    domain, _, name = entity.partition(".")
    return Signal(field=field, tags={"domain": domain, "entity_id": name}, on_change=True)


@dataclass(frozen=True)
class Entity:
    """`fields` holds the last sample of its state and of each attribute."""

    domain: str
    name: str
    fields: Mapping[str, Stored]

    def __str__(self) -> str:
        return f"{self.domain}.{self.name}"

    @property
    def at(self) -> float:
        return max(stored.at for stored in self.fields.values())

    def present(self, field: str) -> object:
        """The field's value in the last state, or None. Each state is stored with all the attributes that it has."""
        stored = self.fields.get(field)
        return stored.value if stored and stored.at == self.at else None

    def number(self, field: str = "value") -> float | None:
        value = self.present(field)
        return float(value) if isinstance(value, int | float) else None

    def signal(self, field: str = "value") -> Signal:
        return entity_signal(str(self), field)


def entities_in(inventory: Iterable[Stored]) -> list[Entity]:
    """Of an entity that has moved between measurements, as when its unit changed, the newest samples count."""
    fields: dict[tuple[str, str], dict[str, Stored]] = defaultdict(dict)
    for stored in sorted(inventory, key=lambda each: each.at):
        if not stored.tags["entity_id"].startswith(_OWN_ENTITIES):
            fields[stored.tags["domain"], stored.tags["entity_id"]][stored.field] = stored
    return [Entity(domain, name, fields[domain, name]) for domain, name in sorted(fields)]
