"""The lowest layer: checks of input, limits, constants and other libraries' types."""
