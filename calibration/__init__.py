"""Fits of ω and η to recordings, their uncertainty, and the automatic procedure."""
