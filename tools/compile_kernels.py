"""Fill Numba's cache, so that tests which run side by side do not each compile the same kernels."""

import json

from buswarden.monitors import registry
from buswarden.plant.units import bench
from buswarden.plant.units.demo import SPECS

if __name__ == "__main__":
    for module in (registry, bench):
        module.rehearse(*map(json.dumps, SPECS.values()))
