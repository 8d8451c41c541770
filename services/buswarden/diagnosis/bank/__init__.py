"""Detection on the relations, and the bank of fault hypotheses that explains what it finds."""
