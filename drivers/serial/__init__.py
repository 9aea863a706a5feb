"""Serial sensors and servos. Each has its own process, so that no exchange can hold up a tick."""
