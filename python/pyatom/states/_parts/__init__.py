"""What ψ is, behind the public states: the one interface that the rest of pyatom reads."""
