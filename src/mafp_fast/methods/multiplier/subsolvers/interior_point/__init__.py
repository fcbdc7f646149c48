"""A primal-dual interior-point method. With slacks s and multipliers z in a cone and its dual, it follows

    P x + c - A'z = 0,    A x - b = s,    s o z = mu e,

as mu falls to 0. Each step solves a regularised Newton system, in agents' blocks where there are any:

    [ P + rho        A'       ] [dx]
    [    A     -(H + delta)   ] [dy],    where y = -z, and ds + H dz is the linearised product.

The modules here state the model in that form. `kernels/interior_point/` takes the steps.
"""
