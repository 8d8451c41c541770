"""Soft sensor faults of an induction motor that drives a pump."""
