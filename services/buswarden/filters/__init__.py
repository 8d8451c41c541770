"""Filters and statistical tests that know nothing of power systems."""
