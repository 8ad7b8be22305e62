"""Programs that talk to a running service over MQTT.

`feed` sends recorded events, `publish` sends an adapter's ticks, and `subscribe` follows the service.
"""
