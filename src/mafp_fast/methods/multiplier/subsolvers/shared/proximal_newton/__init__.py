"""Subsolvers for linear models with sparse answers, which keep bounds, l1 terms and groups' norms exact.

working_sets      rounds on the columns that matter, and the search for more
restriction       the terms on those columns
multiplier_loop   the updates of the constraints' multipliers between two searches
dual_ascent       rounds on the rows' multipliers, for a support vector machine
ball_multiplier   a ball in those rounds
proximal_newton   the steps that both take
subproblem        one step's quadratic model, minimised by coordinate descent and `subspace` steps
sweeps            those of coordinate descent, on one thread or several
hessian           that model's Hessian, by columns or as a Gram matrix
penalty           the part that is kept exact
"""
