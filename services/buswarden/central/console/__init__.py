"""The operators' console, and the report that shares its pictures."""
