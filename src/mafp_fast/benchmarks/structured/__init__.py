"""The suite `structured`: matrix and total variation problems."""
