"""The central service: telemetry in, vetted faults out."""
