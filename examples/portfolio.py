"""Trace the efficient frontier of 50 assets, with one solver and a changing target. The market is generated."""

import numpy as np

import mafp_fast as mf
from mafp_fast.applications import portfolio

rng = np.random.default_rng(0)
exposures = rng.normal([0.15, 0.0, 0.0], 0.05, (50, 3))
covariance = exposures @ exposures.T + np.diag(rng.uniform(0.1, 0.3, 50) ** 2)
returns = 0.4 * exposures[:, 0] + rng.normal(0.0, 0.01, 50)

print("return  volatility  assets held  status")
problem = portfolio(covariance, returns, returns.mean())
solver, earnings = mf.Solver(problem), problem.agents[0].constraints[1]
for target in np.linspace(returns.mean(), returns.max(), 8, endpoint=False):
    solver.update(earnings, b=-target)
    result = solver.solve()
    print(f"{target:6.2%}  {np.sqrt(result.objective):10.2%}  {np.sum(result.x > 1e-4):11}  {result.status}")
