"""The system as diagnosis now believes it to be, and its recent past."""
