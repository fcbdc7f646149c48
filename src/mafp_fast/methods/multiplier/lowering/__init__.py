"""From the agents' pieces to the method's terms."""
