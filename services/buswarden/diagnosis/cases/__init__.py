"""Vetted network faults: each is part of the model until it is seen to be repaired."""
