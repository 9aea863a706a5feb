"""A computed building around the real damper."""
