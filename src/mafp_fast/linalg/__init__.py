"""Linear algebra that knows nothing of agents or methods."""
