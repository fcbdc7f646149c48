"""The proximal method of multipliers.

It solves

    minimise  f(x) + sum_k g_k(A_k x),

where f is smooth, and each g_k is a nonsmooth cost or the indicator of a set. A round starts from a centre c,
multipliers y_k, penalties rho_k and a proximal regularisation sigma. It minimises the augmented Lagrangian

    L(x) = f(x) + sum_k env_k(A_k x + y_k / rho_k) + sigma norm(D (x - c))^2 / 2,

in which env_k(v) = min_z g_k(z) + rho_k norm(z - v)^2 / 2 is the Moreau envelope and D equilibrates the columns. Then

    c <- x,    y_k <- rho_k (v - prox_{g_k / rho_k}(v))  at  v = A_k x + y_k / rho_k.

    lowering/      turns the agents' pieces into a few terms
    terms/         the data of f and the g_k; nothing in them changes during a solve
    model/         the terms together, their equilibration, and the way back to the user's duals
    subsolvers/    ways to solve a round; they hold all of the iteration's state
    termination/   KKT residuals, Farkas certificates and recession directions
    outer_loop     the rounds
    settings/      the tuning constants of those parts; a subsolver's are in its folder
"""
