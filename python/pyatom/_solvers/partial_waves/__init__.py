"""The solver of an atom in a field: its mesh, its equation, their choice and their errors."""
