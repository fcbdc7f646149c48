"""The proximal method of multipliers, and the optimality test."""
