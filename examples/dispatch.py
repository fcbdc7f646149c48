"""Plan a day's output for three generators with ramp limits, and price each hour. The data is made up."""

import numpy as np

import mafp_fast as mf
from mafp_fast.applications import dispatch

hours = np.arange(24)
demand = 400 + 150 * np.exp(-(((hours - 8) / 2.5) ** 2)) + 330 * np.exp(-(((hours - 18) / 2.0) ** 2))
problem = dispatch(
    demand,
    linear_cost=[15, 30, 70],
    quadratic_cost=[0.01, 0.03, 0.08],
    capacity=[450, 250, 200],
    ramp=[20, 60, 200],
    minimum=[150, 0, 0],
)
result = mf.solve(problem)
print(result)

print("\nhour  demand    base  middle    peak  marginal cost")
for hour, outputs, price in zip(hours, result.x.reshape(3, 24).T, result.duals[-1][0], strict=True):
    print(f"{hour:4}  {demand[hour]:6.1f}", *(f"{output:z7.1f}" for output in outputs), f"{price:14.2f}")
