"""Other estimators, each at its best settings and each checked against the plant."""
