"""The one MQTT adapter, and the embedded broker."""
