"""Finding every mistake in a topology at once."""
