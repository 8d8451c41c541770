"""Each row takes the options and yields its figures."""
