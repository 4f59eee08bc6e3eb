"""The results that users get back: runs and scans, and their text."""
