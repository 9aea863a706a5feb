"""The test computed beforehand, and held against the rig's limits."""
