"""The scoreboard: what each system is, and how a run on it is counted."""
