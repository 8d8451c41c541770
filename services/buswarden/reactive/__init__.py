"""The reactive layer: protection, commands and fast samples, next to the hardware."""
