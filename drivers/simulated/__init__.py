"""A simulated rig, imperfect as real ones are. It alone reads the truth in `[simulation]`."""
