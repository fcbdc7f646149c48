"""Rounds that minimise the augmented Lagrangian over x, and the rules for their penalties and regularisation.

After a round solved exactly, the primal residual is (y_new - y) / rho and the dual residual is sigma D^2 (c - x). So
the penalties rho grow while the first is too large, and the regularisation sigma falls while the second is.
"""
