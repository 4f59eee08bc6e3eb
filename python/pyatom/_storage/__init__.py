"""Runs and scans on disk: written whole, locked, checked, and read back from any release."""
