"""All that an engine knows, as plain data."""
