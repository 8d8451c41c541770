"""The component layer: each unit's own rules, alarms and telemetry."""
