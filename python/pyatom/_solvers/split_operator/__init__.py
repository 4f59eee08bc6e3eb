"""From a potential and a first ψ to frames on a grid, by the split-operator method."""
