"""Self-contained HTML reports, whose figures can also be saved for a paper."""
