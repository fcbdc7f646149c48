"""Losses: a file of scalar formulas for each, and `loops`, which builds every loop over rows from them."""
