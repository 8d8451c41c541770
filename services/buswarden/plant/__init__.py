"""A simulator of any topology, with fault injection. It shares no equations with diagnosis."""
