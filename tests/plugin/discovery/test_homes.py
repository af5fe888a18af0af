"""Finding loops among Home Assistant's entities, in a real influxd."""

import pytest

from loopwatch.plugin.settings.loops import PidSettings
from tests.support.home import DAY, GOOD, State, controller, entity, lines, room, thermostat
from tests.support.sites import NOON

HEATING = {"current_temperature": 20.5, "temperature": 21, "hvac_action": "heating"}
SMART = HEATING | {"control_output": 40, "kp": 20, "ki": 0.002, "kd": 500, "pid_mode": "auto"}


def climate(name, attributes, age_s=60, state="heat"):
    return State(NOON - age_s, f"climate.{name}", state, attributes)


def states(values):
    return [State(NOON - 60, name, str(value), {}) for name, value in values.items()]


@pytest.mark.parametrize("measurement", [None, "state"])
def test_thermostats_are_found_whatever_the_measurement_is_called(search, measurement):
    stored = [climate("hall", SMART | {"friendly_name": "Front hall"}), climate("shed", HEATING)]
    hall, shed = search(lines(stored, measurement)).loops
    assert {role: signal.field for role, signal in hall.signals.items()} == {
        "pv": "current_temperature",
        "sp": "temperature",
        "op": "control_output",
        "mode": "state",
    }
    assert (hall.pv.measurement, hall.pv.tags) == (None, {"domain": "climate", "entity_id": "hall"})
    assert (hall.name, hall.description, hall.type) == ("hall", "Front hall", "temperature")
    in_use = hall.to_loop().pid
    assert (in_use.kc, in_use.ti_s, in_use.td_s) == (20, 10000, 25)
    assert shed.pid is None
    assert shed.op.numbers(["heating", "idle", "off", "cooling"]).tolist() == [1, 0, 0, 1]
    assert shed.mode.numbers(["heat", "off"]).tolist() == [1, 0]


@pytest.mark.parametrize("change", [{"pid_mode": "off"}, {"kp": 0}, {"ki": -1}])
def test_gains_that_are_not_in_use_are_not_stated(search, change):
    (loop,) = search(lines([climate("hall", SMART | change)])).loops
    assert loop.pid is None


def test_a_thermostat_that_was_replaced_loses_its_old_output_and_gains(search):
    (loop,) = search(lines([climate("hall", SMART, age_s=90 * DAY), climate("hall", HEATING)])).loops
    assert (loop.op.field, loop.pid) == ("hvac_action_str", None)


def test_a_thermostat_that_gives_no_target_while_off_is_found_in_summer(search):
    off = {"current_temperature": 25, "temperature": None}
    assert search(lines([climate("hall", HEATING, age_s=150 * DAY), climate("hall", off, state="off")])).loops


def test_entities_that_make_no_loop_are_listed_and_loopwatchs_own_are_not(search):
    stored = [
        climate("mute", {"current_temperature": 20, "temperature": 21}),
        climate("range", {"current_temperature": 20, "target_temp_low": 19, "hvac_action": "idle"}),
        climate("sold", HEATING, age_s=60 * DAY),
        *states({"number.tank_setpoint": 55, "sensor.solar_output": 900, "select.fan_mode": "eco"}),
        *states({f"sensor.loopwatch_hall_{ending}": 1 for ending in ("score", "pv", "sp", "op")}),
    ]
    found = search(lines(stored))
    assert not found.loops
    assert sorted(found.unpaired.values()) == [["climate.mute"], ["climate.range"], ["climate.sold"], ["tank"]]


@pytest.mark.parametrize("ending", ["pv", "input", "temperature"])
def test_a_controllers_entities_are_paired_by_name(search, ending):
    values = {f"sensor.tank_{ending}": 54, "input_number.tank_setpoint": 55, "number.tank_output": 30}
    (loop,) = search(lines(states(values | {"switch.tank_auto_mode": "on"}))).loops
    assert {role: signal.tags["entity_id"] for role, signal in loop.signals.items()} == {
        "pv": f"tank_{ending}",
        "sp": "tank_setpoint",
        "op": "tank_output",
        "mode": "tank_auto_mode",
    }


def test_a_controllers_sensor_is_found_from_the_data_and_kept_when_the_heating_stops(search):
    samples = list(room(NOON, GOOD, days=1, setback=1))
    stored = controller("floor", "sensor.zigbee_7", samples, GOOD)
    # Another sensor in the same room, and a valve that follows the output.
    stored += entity(
        "sensor.shelf", ((each.time, each.reading) for each in room(NOON, GOOD, days=1, setback=1, seed=2))
    )
    stored += entity("sensor.valve", ((each.time - 1, each.output / 20) for each in samples))
    (loop,) = known = search(lines(stored)).loops
    assert (loop.name, loop.pv.tags["entity_id"], loop.unit) == ("floor", "zigbee_7", "°C")
    assert loop.pid == PidSettings(p=GOOD[0], i=GOOD[1])

    idle = lines(controller("attic", "sensor.zigbee_8", room(NOON, GOOD, days=1, off_s=DAY), GOOD))
    assert any(names == ["attic"] for names in search(idle).unpaired.values())
    earlier = {role: getattr(loop, role).model_dump() for role in ("pv", "op")}
    earlier["pv"]["tags"]["entity_id"], earlier["op"]["tags"]["entity_id"] = "zigbee_8", "attic_pid_output"
    attic, _ = search(known=[*known, type(loop)(name="attic", **earlier)]).loops
    assert attic.pv.tags["entity_id"] == "zigbee_8"


def test_no_sensor_is_taken_where_the_controllers_own_is_not_recorded(search):
    stored = [each for each in controller("floor", "sensor.x", room(NOON, GOOD, days=1), GOOD) if each[1] != "sensor.x"]
    stored += entity("sensor.shelf", ((each.time, each.reading) for each in room(NOON, GOOD, days=1, seed=2)))
    found = search(lines(stored))
    assert not found.loops
    assert list(found.unpaired.values()) == [["floor"]]


def test_a_thermostat_and_a_controller_of_one_name_are_two_loops(search):
    stored = thermostat("hall", room(NOON, days=0.01))
    stored += states({"sensor.hall_pv": 1, "number.hall_sp": 1, "number.hall_op": 1})
    assert [loop.name for loop in search(lines(stored)).loops] == ["hall", "hall_2"]
