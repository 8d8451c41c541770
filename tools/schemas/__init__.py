"""Generates schemas/ from the models."""
