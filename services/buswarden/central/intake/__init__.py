"""From messages to frames and alarms. Nothing here has a clock or a socket."""
