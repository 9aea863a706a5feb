"""Choosing a damper for a structure, and predicting what it will do."""
