"""The suite `operators`: constraints that are plain Python functions."""
