"""Dampers, orifices, structures, their response and their tuning. No input or output."""
