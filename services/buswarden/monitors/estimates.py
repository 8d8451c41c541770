"""Each type's main estimates with their units, for code that must not load the monitors' kernels."""

MAIN_ESTIMATES = {
    "buck": {"VOUT": "V", "IOUT": "A", "load": "Ω", "resistance": "Ω"},
    "boost": {"resistance": "Ω", "rise": ""},
    "dc_link": {"current": "A", "voltage": "V", "loss": "W"},
    "pump": {"SPEED": "rad/s", "FLOW": "m³/s", "PRESSURE": "Pa"},
}
