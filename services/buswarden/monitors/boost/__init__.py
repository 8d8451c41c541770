"""Ageing of a boost converter's switch, from its parasitic resistance."""
