"""A regularised primal-dual interior-point method, for

    minimise  c'x + x'Px / 2 + sum_j l1_j abs(x_j) + sum_r loss_r(a_r.x)   over  lower <= x <= upper,

where loss_r(u) is the least, over v, of  weight_r dist(v, [lower_r, upper_r]) + (u - v)^2 / (2 curvature_r).
An infinite weight and no curvature make a constraint, a finite weight a hinge, and a curvature of 1 Huber's loss.
Further rows may lie in cones, or have smooth losses.

Each worker, a thread of some rank, holds whole blocks of variables and rows, and a copy of the links between blocks.
All workers run the same loop, and branch only on numbers that they have agreed on.

partition     finds the blocks and links, and cuts out a worker's part
presolve      removes variables and rows, and `postsolve` finds their multipliers
assembly      the scaled program that remains, and its sides
weights       the weights of the central path
start         the first iterate
sides         the loops over runs of sides
cones         the cones, each family behind one interface
directions    the Newton system
residuals     the error of an iterate
steps         a predictor-corrector step
homogeneous   the same for programs with cones
cone_progress what follows such a step
divergence    signs that there is no solution
systems       products, solves and refinement, and the sums over workers
polish        the exact solution on the face that the iterates approach
balance       in its place with cones, multipliers that cancel the gradient
iteration     the loop over those
"""
