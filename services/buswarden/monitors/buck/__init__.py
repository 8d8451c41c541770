"""Crossed filters that find a failed sensor of a buck converter and stand in for it."""
