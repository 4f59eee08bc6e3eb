"""Statistics of a run's kept rows, which are read a piece at a time."""
