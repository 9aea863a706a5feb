"""Serial sensors and servos. Each has its own thread, so that no exchange can hold up a tick."""
