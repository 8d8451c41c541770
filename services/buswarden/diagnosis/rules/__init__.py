"""Tests on relations and signals. They tell what is violated, and blame nothing."""
