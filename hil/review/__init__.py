"""After a run: its analysis, its replay, and the judgement of a hybrid test."""
