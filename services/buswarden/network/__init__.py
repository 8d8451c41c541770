"""From a topology to equations, islands and observability."""
