"""Faults that show in one place and need no filter bank."""
