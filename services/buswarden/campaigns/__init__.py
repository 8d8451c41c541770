"""Experiments that score diagnosis against the plant."""
