"""Observers that look inside one unit, on blocks of fast samples."""
