"""The sections of `speeds.py`, and the programs that pyatom is timed beside."""
