"""The tick on a clock, and the processes that run, record and supervise it."""
