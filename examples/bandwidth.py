"""Share a real backbone's links fairly among 20,000 flows, and find where more capacity would pay most."""

import numpy as np

import mafp_fast as mf
from mafp_fast.applications import bandwidth, network

routes, capacities = network("caida/2024-08/3356", flows=20_000, seed=0)  # the capacities are generated
result = mf.solve(bandwidth(routes, capacities))
print(result)

prices, loads = result.duals.flat, routes @ result.x
print(f"\n{np.sum(loads > 0.9999 * capacities):,} of {len(capacities):,} links are full. The dearest:")
print("link  capacity  flows    price")
for link in np.argsort(-prices)[:5]:
    print(f"{link:4}  {capacities[link]:8.0f}  {routes[[link]].nnz:5}  {prices[link]:7.3f}")
