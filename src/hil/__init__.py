"""Rig and test files, the loop, valve laws, excitation, safety, hybrid simulation and recording."""
