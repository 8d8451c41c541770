"""A small system for tests of files: a battery, a switch box and a fan."""

import json


def bench_document():
    return {
        "version": 1,
        "name": "bench",
        "voltage": 24,
        "period": 0.5,
        "units": [
            {
                "id": "BAT",
                "kind": "battery",
                "voltage": 25,
                "ports": {"OUT": {"sensors": {"V": "Spannung_ü", "I": {"name": "amps", "scale": 0.001}}}},
            },
            {
                "id": "BOX",
                "kind": "switchgear",
                "ports": {
                    "IN": {"sensors": []},
                    "S1": {
                        "switch": "closed",
                        "sensors": ["VIN", "STATE", "TRIP"],
                        "load": {"name": "fan", "power": 30},
                    },
                },
            },
        ],
        "connections": [
            {"oru1": "BAT", "switch1": "OUT", "oru2": "BOX", "switch2": "IN", "resistance": 0.05}
        ],
    }


def saved(document, folder):
    path = folder / "topology.json"
    path.write_text(json.dumps(document), encoding="utf-8")
    return path
