"""Frames in, events out: no clock, socket or file."""
