"""Each term's share of the augmented Lagrangian, as the primal Newton iteration moves."""
