"""Observers of the unmeasured current that a converter draws from a DC link."""
