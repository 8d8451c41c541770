"""From findings to faults with ids, and their events."""
