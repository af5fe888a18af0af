"""What to do: benchmarks, tuning rules, retuning for stiction and compensators."""
