"""Loops among Home Assistant's entities: thermostats, and controllers whose signals are entities of their own."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from loopwatch.plugin.discovery.entities import Entity
from loopwatch.plugin.discovery.found import Found
from loopwatch.plugin.discovery.suffixes import Candidate, by_stem, choose_roles, signals_of, suffix_of
from loopwatch.plugin.settings.loops import FormSettings, PidSettings
from loopwatch.plugin.settings.signals import ModeSignal, Signal

InputFinder = Callable[[Signal, Signal, PidSettings | None, Sequence[Entity]], Signal | None]
"""From a controller's set point, output and gains, and the likely sensors, to the sensor that it reads."""

PARALLEL = FormSettings(structure="parallel")

_GAINS = ("kp", "ki", "kd")
# HASmartThermostat's output, and a Zigbee radiator valve's.
_MODULATED_OUTPUTS = ("control_output", "pi_heating_demand")
_ON_OFF_OUTPUT = "hvac_action_str"
FIELDS = frozenset(
    {"value", "state", "friendly_name_str", "current_temperature", "temperature", "pid_mode_str", _ON_OFF_OUTPUT}
    | {*_MODULATED_OUTPUTS, *_GAINS, *map(str.capitalize, _GAINS)}
)
_SIGNAL_DOMAINS = ("sensor", "number", "input_number")
_MODE_DOMAINS = ("switch", "input_boolean", "binary_sensor", "select", "input_select")
_INPUT_ENDINGS = ("input", "temperature")
_TEMPERATURE_UNITS = ("°C", "°F")
_SENSORS_TRIED = 20


def add_thermostats(entities: Sequence[Entity], found: Found, now: float, recent_s: float) -> None:
    # A thermostat's state does not give its unit, but all of a home's temperatures share one.
    units = {stored.measurement for entity in entities for stored in entity.fields.values()} & {*_TEMPERATURE_UNITS}
    unit = units.pop() if len(units) == 1 else ""
    for entity in (entity for entity in entities if entity.domain == "climate"):
        if not entity.fields.keys() >= {"current_temperature", "temperature"}:
            found.leave_out(str(entity), "The thermostat does not give both a temperature and one target")
        elif now - entity.at > recent_s:
            found.leave_out_silent(str(entity), recent_s)
        elif not (output := _output_field(entity, recent_s)):
            # Without an output, a sound on/off cycle cannot be told from a fault.
            found.leave_out(str(entity), "The thermostat does not say when it heats; list it with its heater as `op`")
        else:
            found.add(entity.name, **_thermostat(entity, output), unit=unit)


def _output_field(entity: Entity, recent_s: float) -> str | None:
    """Some thermostats give no output while they are off, and none that they gave long ago counts otherwise."""
    oldest = 0.0 if entity.present("state") == "off" else entity.at - recent_s
    stored = [field for field in (*_MODULATED_OUTPUTS, _ON_OFF_OUTPUT) if field in entity.fields]
    return next((field for field in stored if entity.fields[field].at >= oldest), None)


def _thermostat(entity: Entity, output: str) -> dict[str, Any]:
    gains = [entity.number(gain if gain in entity.fields else gain.capitalize()) for gain in _GAINS]
    # With its PID off, HASmartThermostat switches on and off, and still shows its gains.
    modulating = output != _ON_OFF_OUTPUT and entity.present("pid_mode_str") != "off"
    return {
        "description": entity.present("friendly_name_str") or "",
        "pv": entity.signal("current_temperature"),
        "sp": entity.signal("temperature"),
        "op": entity.signal(output),
        "mode": ModeSignal(**entity.signal("state").model_dump()),
        "type": "temperature",
        "form": PARALLEL,
        "pid": _pid(*gains) if modulating else None,
    }


def add_controllers(
    entities: Sequence[Entity], found: Found, now: float, recent_s: float, find_input: InputFinder
) -> None:
    """Entities whose ids share a stem, as number.boiler_setpoint, sensor.boiler_pid_output and number.boiler_kp."""
    numeric = {each.name: each for each in entities if each.domain in _SIGNAL_DOMAINS and each.number() is not None}
    for stem, group in by_stem(filter(None, map(_candidate, entities))).items():
        if not {each.meaning.signal for each in group} >= {"sp", "op"}:
            if any(each.meaning.signal in ("sp", "pv") for each in group):
                found.leave_out(stem, "A controller needs entities for both its set point and its output")
            continue
        roles = choose_roles(group, found)
        signals = signals_of(roles)
        settings = {key: numeric[name].number() for key in _GAINS if (name := f"{stem}_{key}") in numeric}
        pid = _pid(*map(settings.get, _GAINS))
        named = (numeric[name].signal() for ending in _INPUT_ENDINGS if (name := f"{stem}_{ending}") in numeric)
        pv = signals.pop("pv", None) or next(named, None)
        pv = pv or find_input(signals["sp"], signals["op"], pid, _likely_sensors(numeric, stem, roles["sp"].value))
        if pv is None or (sensor := numeric.get(pv.tags["entity_id"])) is None:
            found.leave_out(stem, "The data does not show which sensor this controller reads; list it with its `pv`")
        elif now - sensor.at > recent_s:
            found.leave_out_silent(stem, recent_s)
        else:
            unit = sensor.fields["value"].measurement
            kind = {"type": "temperature", "unit": unit} if unit in _TEMPERATURE_UNITS else {}
            found.add(stem, pv=pv, **signals, form=PARALLEL, pid=pid, **kind)


def _candidate(entity: Entity) -> Candidate | None:
    meaning = suffix_of(re.sub(r"_pid(?=_output$)|_auto(?=_mode$)", "", entity.name))
    if not meaning or not meaning.loop:
        return None
    is_mode = meaning.signal == "mode"
    field = "state" if is_mode and entity.present("state") else "value"
    if entity.domain not in _SIGNAL_DOMAINS + (_MODE_DOMAINS if is_mode else ()) or entity.present(field) is None:
        return None
    return Candidate(meaning.loop, meaning, entity.signal(field), entity.at, entity.present(field))


def _likely_sensors(numeric: dict[str, Entity], stem: str, set_point: Any) -> list[Entity]:
    """Those that read nearest to the set point. The controller's own entities only echo its output."""
    own = re.compile(rf"{re.escape(stem)}_(.*_)?(setpoint|output|contribution|contrib|error|delta|k[pid])")
    sensors = [each for each in numeric.values() if each.domain == "sensor" and not own.fullmatch(each.name)]
    return sorted(sensors, key=lambda sensor: abs(sensor.number() - set_point))[:_SENSORS_TRIED]


def _pid(kp: float | None, ki: float | None, kd: float | None) -> PidSettings | None:
    """None where kp or ki is unknown, or the gains make no controller, which leaves it to be estimated."""
    if not kp or ki is None or ki * kp < 0 or (kd or 0) * kp < 0:
        return None
    return PidSettings(p=kp, i=ki or None, d=kd or 0.0)
