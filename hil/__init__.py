"""The story of a test: setup, prediction, then control and hybrid within the loop, and review. Procedures tell it."""
