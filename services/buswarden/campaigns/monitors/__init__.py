"""Studies that hold the buck, boost and pump monitors against simulated units."""
