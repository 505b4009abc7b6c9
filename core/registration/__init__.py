"""The solver. Terms give constraints, a deformation solves for them, and a search finds the start."""
