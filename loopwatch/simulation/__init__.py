"""Whole simulated plants."""
