"""Rounds on the rows' multipliers, for hinges and other rows beside a strongly convex, separable cost h.

    minimise over y    h*(-A'y) + sum_r max(lower_r y_r, upper_r y_r),    abs(y_r) <= weight_r.

This dual is a smooth function plus a `Penalty`. Coordinate descent on it reads one row of A at a time, so nothing is
copied, and it soon skips the rows that are far from their margins. x is the minimiser of the Lagrangian.
"""
