"""What diagnosis will be able to see and tell apart, worked out before any fault happens."""
