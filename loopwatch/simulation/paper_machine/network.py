"""Running a network of blocks: first the flows and pressures of a step, then the fibre that they carry."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from loopwatch.loops.arrays import Floats
from loopwatch.simulation.paper_machine.blocks import (
    KPA_PER_M,
    Boundary,
    Junction,
    Link,
    Node,
    Pump,
    Valve,
    Vessel,
    Weir,
)
from loopwatch.simulation.paper_machine.holdup import Contents, Plug

_NEWTON_STEPS = 100
_FLOW_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Traces:
    """Signals by block name: `flow` for links, `pressure` and `consistency` for nodes, `level` for vessels.

    A vessel's pressure is that at its floor, and a boundary's consistency is that of what it supplies.
    """

    dt: float
    flow: Mapping[str, Floats]
    pressure: Mapping[str, Floats]
    consistency: Mapping[str, Floats]
    level: Mapping[str, Floats]


class Network:
    """Blocks in motion. Each `run` goes on from the last; the first finds pipes full of `consistency`."""

    def __init__(self, blocks: Sequence[Node | Link], consistency: float = 0.0) -> None:
        _check(blocks)
        self.blocks = {block.name: block for block in blocks}
        self._nodes = [block for block in blocks if not isinstance(block, Link)]
        self._links = [block for block in blocks if isinstance(block, Link)]
        self._contents = {node.name: Contents(node) for node in self._nodes if isinstance(node, Vessel)}
        self._plugs = [Plug(link.volume_m3, consistency) for link in self._links]
        self._forward = [True] * len(self._links)
        self._junctions = np.array([isinstance(node, Junction) for node in self._nodes])
        self._weirs = {i: link for i, link in enumerate(self._links) if isinstance(link, Weir)}
        # +1 where a link leaves a node, and -1 where it arrives.
        self._incidence = np.array(
            [[float(link.start == node.name) - (link.end == node.name) for node in self._nodes] for link in self._links]
        )
        self._order = self._mixing_order()
        self._consistency = {node.name: consistency for node in self._nodes}
        self._flows = np.full(len(self._links), 0.1)
        self._started = False

    @property
    def fibre(self) -> float:
        """The fibre in all pipes and vessels, as cubic metres times percent."""
        return sum(plug.fibre for plug in self._plugs) + sum(held.fibre for held in self._contents.values())

    def run(self, samples: int, dt: float, inputs: Mapping[str, Floats] | None = None) -> Traces:
        """`inputs` has, by name and for each sample, a boundary's consistency, a pump's speed or a valve's opening."""
        inputs = inputs or {}
        for name, values in inputs.items():
            if not isinstance(self.blocks.get(name), Boundary | Pump | Valve):
                raise ValueError(f"{name} is not a boundary, pump or valve of this network")
            if len(values) != samples or not np.isfinite(values).all():
                raise ValueError(f"the input to {name} must be {samples} finite values")
        flow, pressure, consistency, level = (
            np.empty((samples, len(names))) for names in (self._links, self._nodes, self._nodes, self._contents)
        )
        floors = np.array([KPA_PER_M * node.floor_m if isinstance(node, Vessel) else 0.0 for node in self._nodes])
        for k in range(samples):
            now = {name: float(values[k]) for name, values in inputs.items()}
            pressure[k] = self._solve_flows(now, dt) - floors
            self._carry_fibre(now, dt)
            flow[k] = self._flows
            consistency[k] = list(self._consistency.values())
            level[k] = [held.level_m for held in self._contents.values()]
        return Traces(
            dt,
            dict(zip((link.name for link in self._links), flow.T, strict=True)),
            dict(zip(self._consistency, pressure.T, strict=True)),
            dict(zip(self._consistency, consistency.T, strict=True)),
            dict(zip(self._contents, level.T, strict=True)),
        )

    def _known_head(self, node: Node) -> float:
        if isinstance(node, Vessel):
            return node.gas_kpa + KPA_PER_M * (node.floor_m + self._contents[node.name].level_m)
        return node.pressure_kpa if isinstance(node, Boundary) else 0.0

    def _solve_flows(self, now: Mapping[str, float], dt: float) -> Floats:
        """Newton's method on each link's energy balance and each junction's continuity. Returns the heads."""
        settings = [(link, now.get(link.name, link.setting)) for link in self._links]
        resistance = np.array([link.resistance(setting) for link, setting in settings])
        # The first step has no inertia, so that a network starts with its flows established.
        inertia = np.array([link.inertia for link in self._links]) / dt * self._started
        heads = np.array([self._known_head(node) for node in self._nodes])
        drive = self._incidence @ heads + [link.lift_kpa(setting) for link, setting in settings] + inertia * self._flows
        at_junctions = self._incidence[:, self._junctions]
        flows = self._flows
        for _ in range(_NEWTON_STEPS):
            conductance = 1 / (2 * resistance * np.abs(flows) + inertia + 1e-6)
            unforced = flows + conductance * (drive - (resistance * np.abs(flows) + inertia) * flows)
            for i, weir in self._weirs.items():
                conductance[i], unforced[i] = 0.0, weir.flow(self._contents[weir.start].level_m)
            unknown = np.linalg.solve(at_junctions.T * conductance @ at_junctions, -at_junctions.T @ unforced)
            flows, before = unforced + conductance * (at_junctions @ unknown), flows
            if np.abs(flows - before).max() < _FLOW_TOLERANCE:
                break
        else:
            raise ValueError("the flows of this network do not settle; check its pressures and sizes")
        self._flows, self._started = flows, True
        heads[self._junctions] = unknown
        return heads

    def _ends(self, i: int) -> tuple[str, str]:
        link = self._links[i]
        return (link.start, link.end) if self._forward[i] else (link.end, link.start)

    def _mixing_order(self) -> list[tuple[str, list[int]]]:
        """Each node with the links that flow out of it, a junction after all that feed it."""
        feeders: dict[str, list[str]] = {node.name: [] for node in self._nodes}
        leaving: dict[str, list[int]] = {node.name: [] for node in self._nodes}
        for i in range(len(self._links)):
            upstream, downstream = self._ends(i)
            leaving[upstream].append(i)
            if isinstance(self.blocks[downstream], Junction):
                feeders[downstream].append(upstream)
        try:
            return [(name, leaving[name]) for name in TopologicalSorter(feeders).static_order()]
        except CycleError as error:
            raise ValueError(f"the recycle through {', '.join(error.args[1][1:])} needs a tank in it") from None

    def _carry_fibre(self, now: Mapping[str, float], dt: float) -> None:
        turned = [i for i, flow in enumerate(self._flows) if flow != 0 and (flow > 0) != self._forward[i]]
        for i in turned:
            self._forward[i] = not self._forward[i]
            self._plugs[i].reverse()
        if turned:
            self._order = self._mixing_order()
        moved = (np.abs(self._flows) * dt).tolist()
        in_m3, fibre = dict.fromkeys(self._consistency, 0.0), dict.fromkeys(self._consistency, 0.0)
        for i, volume in enumerate(moved):
            in_m3[self._ends(i)[1]] += volume
        for name, leaving in self._order:
            node = self.blocks[name]
            if isinstance(node, Boundary):
                self._consistency[name] = now.get(name, node.consistency)
            elif isinstance(node, Vessel):
                self._consistency[name] = self._contents[name].drain(in_m3[name], sum(moved[i] for i in leaving))
            elif in_m3[name] > 0:
                self._consistency[name] = fibre[name] / in_m3[name]
            for i in leaving:
                self._plugs[i].add(moved[i], self._consistency[name])
                fibre[self._ends(i)[1]] += self._plugs[i].take(moved[i])
        for name, held in self._contents.items():
            held.fill(in_m3[name], fibre[name])


def _check(blocks: Sequence[Node | Link]) -> None:
    for name, count in Counter(block.name for block in blocks).items():
        if count > 1:
            raise ValueError(f"{count} blocks are named {name}")
    nodes = {block.name: block for block in blocks if not isinstance(block, Link)}
    links = [block for block in blocks if isinstance(block, Link)]
    for link in links:
        for end in (link.start, link.end):
            if end not in nodes:
                raise ValueError(f"{link.name} joins {end}, which is not a node")
        if isinstance(link, Weir) and not isinstance(nodes[link.start], Vessel):
            raise ValueError(f"the weir {link.name} must start at a vessel")
    if loose := nodes.keys() - {end for link in links for end in (link.start, link.end)}:
        raise ValueError(f"nothing joins {', '.join(sorted(loose))}")
