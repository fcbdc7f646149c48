"""The suite `reference`: the paper's methods against numpy."""
