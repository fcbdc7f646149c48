"""Fit a robust, sparse model of diabetes progression to patients split among four clinics."""

import numpy as np
from sklearn.datasets import load_diabetes

import mafp_fast as mf
from mafp_fast.applications import regression

data = load_diabetes()
features = data.data / data.data.std(axis=0)
progression = (data.target - data.target.mean()) / data.target.std()
shards = zip(np.array_split(features, 4), np.array_split(progression, 4), strict=True)

# No single measurement may carry a coefficient beyond 0.3.
result = mf.solve(regression(shards, l1=10.0, huber=1.0, constraint=mf.Box(-0.3, 0.3)))
print(result)

print("\nfeature  coefficient  price of its limit")
for name, coefficient, price in zip(data.feature_names, result.x, result.duals[-1][0], strict=True):
    print(f"{name:7}  {coefficient:11.4f}  {price:18.3f}")
