"""Simulated insides of the units that carry a monitor: switched, with parts off nominal."""
