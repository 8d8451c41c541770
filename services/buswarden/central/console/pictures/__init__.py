"""Markup for the console and the report alike."""
