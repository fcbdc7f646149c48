"""ADMM, for many agents whose pieces can only be called.

It minimises f(x) + g(M x + offset), where f is quadratic and g is a sum of parts that each have a prox:

    z = prox(v, 1 / rho),    y = rho (v - z)                        one call of each piece
    x = argmin f(x) + y.e + rho e^2 / 2,    e = M x + offset - z    one linear solve
    v = v + relaxation * e,                                         with Anderson acceleration.

Whatever v is, y is an exact subgradient at z, and x is stationary for the multipliers y + rho e. So e is the only
residual. Its norm with the weights rho cannot rise in a plain step, and an accelerated step that raises it is dropped.
A smooth cost that is no quadratic is linearised: its z is v, its y is its gradient, and its rho is its curvature.
"""
