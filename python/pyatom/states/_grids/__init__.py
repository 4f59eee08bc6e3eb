"""States whose ψ is looked up on a grid, and the functions that solve for them."""
