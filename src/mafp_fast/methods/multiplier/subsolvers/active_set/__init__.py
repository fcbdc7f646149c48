"""One round that solves a small quadratic or linear program exactly, by dense active-set steps.

If its point does not pass, as on an infeasible or unbounded problem, a general subsolver takes over.
"""
