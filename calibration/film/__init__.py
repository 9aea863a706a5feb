"""The level from a film."""
