from contextlib import closing

import numpy as np
import pytest

from loopwatch.plugin.errors import Outage, Refused
from loopwatch.plugin.historians.influx import InfluxHistorian
from loopwatch.plugin.settings.historian import InfluxSettings
from loopwatch.plugin.settings.signals import ModeSignal, Signal
from tests.support.influxd import PASSWORD
from tests.support.servers import free_port

T = 1_780_000_000


@pytest.fixture
def holding(influxd):
    """A historian on a new database that holds these (series and fields, seconds after T)."""
    opened = []

    def holding(*points, **overrides):
        database = influxd.new_database()
        influxd.write(database, [f"{line} {round((T + seconds) * 1000)}" for line, seconds in points])
        opened.append(InfluxHistorian(InfluxSettings(**influxd.settings(database) | overrides)))
        return opened[-1]

    yield holding
    for historian in opened:
        historian.close()


def samples(series):
    return list(zip((series.time - T).tolist(), series.value.tolist(), strict=True))


def test_fields_of_one_series_keep_their_own_times(holding):
    historian = holding(("m,loop=A pv=1,sp=5", 0), ("m,loop=A pv=2", 1.5), ("m,loop=B pv=9", 1), ("m,loop=A pv=3", 4))
    signals = [Signal(measurement="m", field=field, tags={"loop": "A"}) for field in ("pv", "sp", "absent")]
    assert [samples(series) for series in historian.read(signals, T, T + 4)] == [[(0, 1), (1.5, 2)], [(0, 5)], []]


def test_a_read_passes_the_servers_row_limit_and_a_day(holding):
    historian = holding(*((f"m value={k}", 10 * k) for k in range(25_000)))
    (series,) = historian.read([Signal(measurement="m")], T, T + 250_000)
    np.testing.assert_array_equal(series.value, np.arange(25_000))


def test_the_held_value_is_found_weeks_back_but_not_beyond_the_look_back(holding):
    points = ("m sp=1", -40 * 86400), ("m sp=2", -30 * 86400), ("m pv=7", -5), ("m sp=3", 0)
    signals = [Signal(measurement="m", field=field) for field in ("sp", "pv")]
    assert [samples(series) for series in holding(*points).last_before(signals, T)] == [[(-30 * 86400, 2)], [(-5, 7)]]
    assert not len(holding(*points, look_back="7d").last_before(signals, T)[0])


def test_tags_alone_find_a_series_whose_measurement_changed(holding):
    historian = holding(
        ("°C,entity_id=room value=20", 0), ("K,entity_id=room value=21", 5), ("°C,entity_id=x value=0", 1)
    )
    assert samples(historian.read([Signal(tags={"entity_id": "room"})], T, T + 9)[0]) == [(0, 20), (5, 21)]


def test_two_loops_are_never_mixed_into_one_signal(holding):
    historian = holding(*((f"m,loop={name} value=1", k) for k in range(3) for name in "AB"))
    with pytest.raises(Refused, match="several series, which differ in loop"):
        historian.read([Signal(measurement="m")], T, T + 9)


def test_quotes_in_names_stay_text(holding):
    historian = holding((r"""a"b,k=it's\ \"x f\ 1=4""", 0), ('a"b,k=other f\\ 1=5', 0))
    honest, sly = (Signal(measurement='a"b', field="f 1", tags={"k": tag}) for tag in (r"it's \"x", "x' OR k='other"))
    assert [samples(series) for series in historian.read([honest, sly], T, T + 1)] == [[(0, 4)], []]


@pytest.mark.parametrize("layout", ['m value={value},Quality="{quality}"', "m,Quality={tag} value={value}"])
def test_bad_quality_is_a_sample_without_a_value(holding, layout):
    qualities = ["OK (0x0)", "StatusBadSensorFailure (0x808C0000)", "OK (0x0)", "Uncertain (0x40000000)"]
    lines = [layout.format(value=k, quality=text, tag=text.replace(" ", "\\ ")) for k, text in enumerate(qualities)]
    historian = holding(*zip(lines, range(4), strict=True))
    (series,) = historian.read([Signal(measurement="m", quality="Quality")], T, T + 9)
    np.testing.assert_array_equal(series.value, [0, np.nan, 2, np.nan])


def test_words_become_numbers(holding):
    historian = holding(('m mode="AUTO",code=16i,text="1.5"', 0), ('m mode="MAN",code=8i,text="I/O Timeout"', 1))
    signals = [
        ModeSignal(measurement="m", field="mode"),
        ModeSignal(measurement="m", field="code", automatic=["16", "32"]),
        Signal(measurement="m", field="text", scale=100),
    ]
    np.testing.assert_array_equal([s.value for s in historian.read(signals, T, T + 9)], [[1, 0], [1, 0], [150, np.nan]])


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [({"password": "wrong-word"}, "did not accept the username"), ({"database": "absent"}, "database not found")],
)
def test_an_unusable_server_is_an_outage_that_names_its_cause(holding, overrides, cause):
    with pytest.raises(Outage, match=cause) as error:
        holding(**overrides).ping()
    assert PASSWORD not in str(error.value) and "wrong-word" not in str(error.value)


def test_a_closed_port_is_an_outage():
    settings = InfluxSettings(url=f"http://127.0.0.1:{free_port()}", database="plant")
    with closing(InfluxHistorian(settings)) as historian, pytest.raises(Outage, match=r"cannot reach .*refused"):
        historian.read([Signal(measurement="m")], T, T + 1)
