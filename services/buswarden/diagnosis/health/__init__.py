"""The model of health: what each relation is expected to read, how that is learnt, and what surprises it."""
