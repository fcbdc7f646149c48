"""The driver that runs any method, with its limits, monitors and checkpoints."""
