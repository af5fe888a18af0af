import numpy as np
import pytest

from loopwatch.loops import product_path
from loopwatch.simulation.paper_machine.approach import settled_approach_system
from loopwatch.simulation.paper_machine.blocks import Boundary, Deculator, Junction, Pipe, Pump, Tank, Valve
from loopwatch.simulation.paper_machine.network import Network


def response(blocks, period_s, dt=0.25):
    time = np.arange(0, 150 + period_s, dt)
    wave = np.exp(2j * np.pi * time / period_s)
    out = Network(blocks, 1.0).run(len(time), dt, {"in": 1 + 0.1 * wave.real}).consistency["out"]
    return 2 * np.mean(((out - 1) / wave)[time >= 150]) / 0.1


def drained(start):
    return [Valve("feed", start, "out", 0.1, 5.0), Junction("out"), Valve("exit", "out", "drain", 0.1, 4.81)]


@pytest.mark.parametrize("period_s", [40.0, 200.0])
@pytest.mark.parametrize("plug_share", [0.0, 0.5, 1.0])
def test_a_tank_is_a_lag_and_a_delay(plug_share, period_s):
    tank = Tank(name="tank", area_m2=2.0, level_m=1.0, consistency=1.0, plug_share=plug_share)
    blocks = [Boundary("in", 109.81), Valve("inlet", "in", "tank", 0.1, 100.0), tank, *drained("tank")]
    s = 2j * np.pi / period_s
    exact = np.exp(-s * 20 * plug_share) / (1 + s * 20 * (1 - plug_share))
    assert response([*blocks, Boundary("drain", 0.0)], period_s) == pytest.approx(exact, rel=0.03)
    path = product_path.ProductPath(tanks=(product_path.Tank(20.0, plug_share),))
    assert path.response(np.array([s.imag]))[0] == pytest.approx(exact)


def test_a_pipe_is_a_delay_of_its_volume_over_its_flow():
    pipe = Pipe("pipe", "in", "end", 30.0, 0.3)
    pressure = 9.81 + 0.02 * 100 * (0.1 / pipe.area_m2) ** 2 / 2
    blocks = [Boundary("in", pressure), pipe, Junction("end"), *drained("end"), Boundary("drain", 0.0)]
    assert response(blocks, 50.0) == pytest.approx(np.exp(-2j * np.pi / 50 * pipe.volume_m3 / 0.1), rel=0.005)


def test_a_pump_obeys_the_affinity_laws_and_a_shut_valve_stops_it():
    blocks = [Boundary("a", 0.0), Pump("pump", "a", "j", 0.5, 200.0), Junction("j"), Valve("v", "j", "a", 0.5, 200.0)]
    traces = Network(blocks).run(4, 1.0, {"pump": np.array([1, 0.5, 1, 1]), "v": np.array([100, 100, 0, 100])})
    assert traces.flow["pump"] == pytest.approx([0.5, 0.25, 0, 0.5], abs=1e-5)
    assert traces.pressure["j"] == pytest.approx([200, 50, 260, 200], abs=0.01)


def test_a_half_full_deculator_holds_half_a_cylinder():
    deculator = Deculator(name="d", diameter_m=2.0, length_m=10.0, level_m=1.0, consistency=1.0)
    assert (deculator.volume_m3(1.0), deculator.surface_m2(1.0)) == pytest.approx((5 * np.pi, 20))


def test_fibre_is_kept_when_the_flow_reverses():
    tanks = [
        Tank(name="a", area_m2=1.0, level_m=3.0, consistency=4.0, plug_share=0.5),
        Tank(name="b", area_m2=1.0, level_m=2.0, consistency=1.0),
    ]
    network = Network([*tanks, Pipe("pipe", "a", "b", 10.0, 0.3)], 2.0)
    before = network.fibre
    traces = network.run(600, 0.1)
    assert traces.flow["pipe"].min() < -0.01 < 0.01 < traces.flow["pipe"].max()
    assert traces.level["a"] + traces.level["b"] == pytest.approx(5)
    assert network.fibre == pytest.approx(before, rel=1e-12)


def test_the_approach_system_balances_water_and_fibre_through_upsets():
    network, settled = settled_approach_system(0.5)
    before, time = network.fibre, np.arange(400.0)
    inputs = {
        "stock": 3.6 + np.sin(time / 9),
        "dilution_valve": 20 + 5 * np.sin(time / 13),
        "secondary_fan_pump": 1 + 0.05 * (time > 50),
    }
    traces = network.run(400, 1.0, inputs)
    inlets = {
        "stock_valve": "stock",
        "dilution_valve": "dilution_water",
        "silo_outlet": "silo",
        "recycle_valve": "secondary_accepts",
    }
    outlets = {"cleaner_rejects": "cleaners", "slice": "headbox"}
    flows = {node: traces.flow[link] for link, node in inlets.items()}
    flows |= {node: -traces.flow[link] for link, node in outlets.items()}
    fibre = sum(flow @ traces.consistency[node] for node, flow in flows.items())
    assert network.fibre - before == pytest.approx(fibre, abs=1e-6)
    vessels = [network.blocks[name] for name in traces.level]
    held = sum(v.volume_m3(traces.level[v.name][-1]) - v.volume_m3(settled.level[v.name][-1]) for v in vessels)
    assert held == pytest.approx(sum(flow.sum() for flow in flows.values()), abs=1e-6)


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([Junction("a"), Junction("a")], "2 blocks are named a"),
        ([Boundary("a", 1.0), Pipe("p", "a", "b", 1.0, 1.0)], "joins b"),
        ([Junction("a")], "nothing joins a"),
        ([Junction("a"), Junction("b"), Pump("p", "a", "b", 1.0, 1.0), Pipe("q", "b", "a", 1.0, 1.0)], "needs a tank"),
    ],
)
def test_a_wrong_layout_is_named(blocks, cause):
    with pytest.raises(ValueError, match=cause):
        Network(blocks)


def test_an_empty_tank_and_a_wrong_input_are_named():
    tank = Tank(name="chest", area_m2=1.0, level_m=1.0, consistency=1.0)
    network = Network([tank, Pump("pump", "chest", "drain", 0.1, 100.0), Boundary("drain", 100.0)])
    with pytest.raises(ValueError, match="chest is not a boundary"):
        network.run(1, 1.0, {"chest": np.ones(1)})
    with pytest.raises(ValueError, match="chest has run empty"):
        network.run(100, 1.0)
