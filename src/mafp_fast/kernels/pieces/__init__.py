"""The values, gradients, proxes and projections of the pieces."""
