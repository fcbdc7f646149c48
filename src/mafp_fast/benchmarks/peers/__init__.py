"""The suite `peers`: time to the same verified accuracy."""
