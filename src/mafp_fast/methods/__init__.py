"""The methods. Each is a state and an `advance`, run by the one driver."""
