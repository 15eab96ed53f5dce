"""Events to an MQTT broker, and the spool that keeps them while it is away."""
