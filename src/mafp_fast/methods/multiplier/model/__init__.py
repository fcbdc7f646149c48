"""The lowered problem."""
