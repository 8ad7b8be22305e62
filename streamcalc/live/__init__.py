"""The running service: `mqtt` reaches the broker, `store` keeps the journal in Redis, `service` leads."""
