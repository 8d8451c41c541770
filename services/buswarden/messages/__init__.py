"""Wire models and topic names."""
