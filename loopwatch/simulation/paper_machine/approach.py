"""The approach system, from the machine chest to the headbox.

The layout is that of the thesis's Fig. 2.10. The mill's dimensions are not printed, so these are typical ones:
0.6 m3/s at about 0.75% reaches the headbox, from 0.08 m3/s of thick stock at 3.3%.
"""

from loopwatch.simulation.paper_machine.blocks import Boundary, Deculator, Junction, Pipe, Pump, Tank, Valve, Weir
from loopwatch.simulation.paper_machine.network import Network, Traces

STOCK_CONSISTENCY = 3.6
RECYCLE_CONSISTENCY = 0.9
WHITE_WATER_CONSISTENCY = 0.3
# Section 2.3.2: the dilution valve adds a tenth to the thick stock when it is 20% open.
DILUTION_OPENING = 20.0
BASIS_WEIGHT_OPENING = 50.0

_THIN_STOCK_CONSISTENCY = 0.73
_SETTLING_S = 1000
_SETTLING_STEP_S = 2.0


def settled_approach_system(deculator_plug_share: float = 0.0) -> tuple[Network, Traces]:
    """The system at its working point, and the run that brought it there."""
    thin = _THIN_STOCK_CONSISTENCY
    network = Network(
        [
            Boundary("stock", 300.0, STOCK_CONSISTENCY),
            Valve("stock_valve", "stock", "machine_chest", 0.0727, 261.0),
            Tank(name="machine_chest", area_m2=15.0, level_m=4.0, consistency=STOCK_CONSISTENCY),
            Pipe("chest_outlet", "machine_chest", "dilution_point", 4.0, 0.3),
            Boundary("dilution_water", 300.0, WHITE_WATER_CONSISTENCY),
            Valve("dilution_valve", "dilution_water", "dilution_point", 0.00727, 261.0, DILUTION_OPENING),
            Junction("dilution_point"),
            Pump("machine_pump", "dilution_point", "machine_pump_outlet", 0.08, 200.0),
            Junction("machine_pump_outlet"),
            Pipe("thick_stock_line", "machine_pump_outlet", "thick_stock", 25.0, 0.25),
            Junction("thick_stock"),
            Valve("basis_weight_valve", "thick_stock", "fan_pump_suction", 0.08, 187.0, BASIS_WEIGHT_OPENING),
            Boundary("silo", 50.0, WHITE_WATER_CONSISTENCY),
            Pipe("silo_outlet", "silo", "fan_pump_suction", 8.0, 0.7),
            Boundary("secondary_accepts", 150.0, RECYCLE_CONSISTENCY),
            Valve("recycle_valve", "secondary_accepts", "fan_pump_suction", 0.12, 100.0),
            Junction("fan_pump_suction"),
            Pump("primary_fan_pump", "fan_pump_suction", "fan_pump_outlet", 0.82, 200.0),
            Junction("fan_pump_outlet"),
            Pipe("cleaner_feed", "fan_pump_outlet", "cleaners", 30.0, 0.6),
            Junction("cleaners"),
            Valve("cleaner_rejects", "cleaners", "secondary_cleaners", 0.12, 245.0),
            Boundary("secondary_cleaners", 0.0),
            Valve("cleaner_accepts", "cleaners", "deculator", 0.7, 204.0),
            Deculator(
                name="deculator",
                diameter_m=2.5,
                length_m=12.0,
                level_m=1.4,
                floor_m=12.0,
                gas_kpa=-90.0,
                consistency=thin,
                plug_share=deculator_plug_share,
            ),
            Weir("weir", "deculator", "overflow", 1.3, 2.0),
            Tank(name="overflow", area_m2=1.0, level_m=5.4, consistency=thin),
            Pipe("overflow_return", "overflow", "fan_pump_suction", 15.0, 0.25),
            Pipe("drop_leg", "deculator", "drop_leg_foot", 15.0, 0.6),
            Junction("drop_leg_foot"),
            Pump("secondary_fan_pump", "drop_leg_foot", "screen_inlet", 0.6, 250.0),
            Junction("screen_inlet"),
            Valve("screens", "screen_inlet", "screen_outlet", 0.6, 40.0),
            Junction("screen_outlet"),
            Pipe("headbox_feed", "screen_outlet", "headbox", 25.0, 0.5),
            Junction("headbox"),
            Valve("slice", "headbox", "wire", 0.6, 246.0),
            Boundary("wire", 0.0),
        ],
        thin,
    )
    return network, network.run(round(_SETTLING_S / _SETTLING_STEP_S), _SETTLING_STEP_S)
