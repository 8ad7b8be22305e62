"""Programs that talk to a running service over MQTT: `feed` sends recorded ticks, `subscribe` follows it."""
