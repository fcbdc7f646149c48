"""Proximal Newton steps on f + P, where f has a continuous gradient and P holds bounds, l1 terms and groups' norms:

    z = argmin  grad f(x)'(z - x) + (z - x)'(H + mu C)(z - x) / 2 + P(z),    x <- x + t (z - x).

H is a generalised Hessian of f, and C a typical diagonal of it. The damping mu grows after a short step and falls after
a whole one. The length t minimises f(x + t (z - x)) + t (P(z) - P(x)) up to 1, which is at least f + P there.

steps        the iteration, which working sets and dual ascent both take
subproblem   the search for z, by `sweeps` of coordinate descent and `subspace` steps
hessian      H, by columns or as a Gram matrix
penalty      P
"""
