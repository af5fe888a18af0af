"""The vocabulary: records, process models, controllers, valves, simulation and margins."""
