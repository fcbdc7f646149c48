"""Ways to solve one round."""
