"""The grid, or any other supply that gives and takes without running full or empty."""

from buswarden.topology.kinds.kind import REGULATOR_FIELDS, Kind

KIND = Kind(
    "mains",
    noun="mains supply",
    symbol="m-5,0a5,5 0 1 0 10,0a5,5 0 1 0-10,0m2,0q1.5,-4 3,0t3,0",
    supplies=True,
    takes_back=True,
    regulates=True,
    fields=REGULATOR_FIELDS,
)
