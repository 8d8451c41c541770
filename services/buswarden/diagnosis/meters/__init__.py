"""What each sample says, and about when."""
