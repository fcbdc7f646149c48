"""Rounds that work on the rows' multipliers, for a strictly convex objective h with a known prox.

For multipliers y, the x that minimises the Lagrangian is a formula in each coordinate, or one prox (primal recovery):

    x(y) = argmin  h(x) + y'Ax + sigma (x - c)^2 / 2.

So a round has one unknown for each row, however many variables there are. It maximises the dual function less
(y - y_old)^2 / (2 rho), by a projected Newton method with conjugate gradients. Up to sign, the gradient and Hessian are

    limit - A x(y) + (y - y_old) / rho    and    A h''(x(y))^-1 A' + 1 / rho.

Both sigma and 1 / rho are the local curvature over one proximal step, which grows each round.
"""
