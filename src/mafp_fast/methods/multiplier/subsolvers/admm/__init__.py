"""ADMM, for many agents whose pieces can only be called. `iteration.py` opens with its equations."""
