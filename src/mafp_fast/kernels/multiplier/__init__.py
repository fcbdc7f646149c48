"""The multiplier method's elementwise loops."""
