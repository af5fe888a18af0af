"""A sweep: reading and assessing one window of every loop."""
