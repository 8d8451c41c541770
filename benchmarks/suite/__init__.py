"""The benchmarks of diagnosis: networks, frames, peers, and a module for each group of figures."""
