"""The catalogue of costs, sets and operators."""
