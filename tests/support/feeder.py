"""A small system for quick experiments: a battery, a bus bar, a load unit and a load switch."""

from buswarden.topology.loading import parse_topology


def feeder_document(bar="BAR", load_sensors=("V", "I"), **load):
    return {
        "version": 1,
        "name": "feeder",
        "voltage": 120,
        "sensors": {
            "voltage": {"noise": 0.2, "offset": 0.1, "gain": 0.002},
            "current": {"noise": 0.2, "offset": 0.05, "gain": 0.005},
        },
        "units": [
            {"id": "BAT", "kind": "battery", "voltage": 120, "droop": 0.05, "ports": {"OUT": {}}},
            {
                "id": bar,
                "kind": "switchgear",
                "ports": {
                    "IN": {"switch": "closed", "trip_current": 100},
                    "OUT": {"switch": "closed", "trip_current": 50},
                    "LAMP": {"switch": "closed", "load": {"power": 480}},
                },
            },
            {"id": "HEATER", "kind": "load", "power": 1200, "ports": {"IN": {"sensors": list(load_sensors)}}}
            | load,
        ],
        "connections": [
            {"id": "FEED", "oru1": "BAT", "switch1": "OUT", "oru2": bar, "switch2": "IN", "resistance": 0.02},
            {
                "id": "SPUR",
                "oru1": bar,
                "switch1": "OUT",
                "oru2": "HEATER",
                "switch2": "IN",
                "resistance": 0.02,
            },
        ],
    }


def feeder(**changes):
    return parse_topology(feeder_document(**changes))
