"""The filter bank, and whatever else weighs one kind of fault against another."""
