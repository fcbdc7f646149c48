"""Tell the handwritten digits 3 and 8 apart with a sparse logistic model, trained on eight shards."""

import numpy as np
from sklearn.datasets import load_digits

import mafp_fast as mf
from mafp_fast.applications import classification

pixels, digits = load_digits(return_X_y=True)
chosen = np.isin(digits, [3, 8])
features, labels = pixels[chosen] / 16, np.where(digits[chosen] == 8, 1, -1)
train, test = slice(0, 280), slice(280, None)
shards = zip(np.array_split(features[train], 8), np.array_split(labels[train], 8), strict=True)

# Weights that sum to 0 make the model blind to overall brightness.
result = mf.solve(classification(shards, l1=1.0, constraint=[mf.Hyperplane(1.0, 0.0), mf.Ball(0.0, 5.0)]))
print(result)

accuracy = np.mean(np.sign(features[test] @ result.x) == labels[test])
print(f"\n{np.sum(np.abs(result.x) > 1e-4)} of 64 pixels used; accuracy on held-out images {accuracy:.1%}")
