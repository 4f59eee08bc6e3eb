"""The numerical solvers of Schrödinger's equation, and the one loop that refines them."""
