"""What central remembers, in SQLite."""
