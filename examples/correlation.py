"""Repair a correlation matrix that was estimated from incomplete data.

The data are 30 measurements of 569 breast tumours, from which 70% of the entries are removed at random. Each pair of
measurements is then correlated over the tumours that have both. That matrix is indefinite, so no data could have it.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer

import mafp_fast as mf

data = load_breast_cancer().data
order = data.shape[1]
kept = np.random.default_rng(0).random(data.shape) < 0.3


def correlation(i, j):
    both = kept[:, i] & kept[:, j]
    return np.corrcoef(data[both, i], data[both, j])[0, 1]


pairwise = np.array([[correlation(i, j) for j in range(order)] for i in range(order)])

# The variables are the matrix's entries, by rows. The box fixes the diagonal and leaves the rest free.
diagonal = np.eye(order, dtype=bool).ravel()
unit_diagonal = mf.Box(np.where(diagonal, 1.0, -np.inf), np.where(diagonal, 1.0, np.inf))
nearest = mf.Agent(mf.SquaredDistance(pairwise.ravel()), constraint=[mf.PSDCone(order), unit_diagonal])
result = mf.solve(mf.Problem(nearest))
print(result)

repaired, complete = result.x.reshape(order, order), np.corrcoef(data.T)
print("\nmatrix    least eigenvalue  distance from the complete data's")
for name, matrix in (("pairwise", pairwise), ("repaired", repaired)):
    print(f"{name}  {np.linalg.eigvalsh(matrix)[0]:16.4f}  {np.linalg.norm(matrix - complete):33.3f}")
