"""The study of the DC-link observers: corners, Monte Carlo, process noise and sample period."""
