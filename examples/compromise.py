"""Share bandwidth when the customers' demands cannot all be met.

The rates must fit the links, and come as near to the demands as any rates can. Among all such rates, these are the
fairest. That feasible set is itself the answer to a minimisation, which a conic model cannot state directly; here it
is the fixed points of one operator.
"""

import numpy as np

import mafp_fast as mf
from mafp_fast.applications import network

routes, capacities = network("sndlib/abilene", flows=24, seed=0)  # the capacities are generated
flows = routes.shape[1]

# What must hold: the links' capacities, and a rate of at least 0.5 for every flow.
limits = mf.Polyhedron(np.vstack([routes.toarray(), -np.eye(flows)]), np.append(capacities, np.full(flows, -0.5)))

# What is wished for: each of three customers wants a total over its own eight flows.
owns = np.kron(np.eye(3), np.ones(flows // 3))
wanted, priorities = np.array([150.0, 150.0, 30.0]), [3.0, 1.0, 1.0]
demands = [mf.Halfspace(-own, -total) for own, total in zip(owns, wanted, strict=True)]

compromise = mf.Compromise(limits, demands, weights=priorities)
result = mf.solve(mf.Problem(mf.Agent(nonsmooth=mf.NegLog(), constraint=compromise), maximize=True))
print(result)

print("\ncustomer  priority  wanted  granted")
for customer, granted in enumerate(owns @ result.x):
    print(f"{customer:8}  {priorities[customer]:8.0f}  {wanted[customer]:6.0f}  {granted:7.2f}")
