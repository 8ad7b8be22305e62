"""The service's side of MQTT: the connection, its packets, the session, and payloads read into events."""
