"""The tick: a function of its own state and the readings, with no clock and no device."""
