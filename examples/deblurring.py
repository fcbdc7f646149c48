"""Deblur a photograph under total variation and bounds. `python deblurring.py picture.png` also draws the result.

The photograph is scikit-learn's china.jpg, by danielbuechele on Flickr, under CC BY 2.0. It is cropped, shrunk and
turned grey here, and the blur and the noise are generated.
"""

import sys

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image

import mafp_fast as mf

side = 96
crop = load_sample_image("china.jpg")[25 : 25 + 3 * side, 50 : 50 + 3 * side]
sharp = crop.reshape(side, 3, side, 3, 3).mean(axis=(1, 3, 4)) / 255  # over blocks of 3 x 3 pixels, and the colours


def blur(x):
    return gaussian_filter(x.reshape(side, side), sigma=1.2, mode="reflect").ravel()


# With reflected edges, a symmetric blur is its own adjoint.
A = LinearOperator((side**2, side**2), matvec=blur, rmatvec=blur, dtype=float)
blurred = A @ sharp.ravel() + 0.005 * np.random.default_rng(0).standard_normal(side**2)

# D takes the differences of neighbours along the rows, and along the columns.
along, identity = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
D = sp.vstack([sp.kron(identity, along), sp.kron(along, identity)])

problem = mf.Problem(mf.Agent(mf.LeastSquares(A, blurred), mf.Composed(mf.L1(2e-4), D), mf.Box(0.0, 1.0)))
result = mf.solve(problem, x0=blurred)
print(result)

images = {"photograph": sharp.ravel(), "blurred": blurred, "restored": result.x}
psnr = {name: -10 * np.log10(np.mean((images[name] - sharp.ravel()) ** 2)) for name in ("blurred", "restored")}
print(f"\npeak signal-to-noise ratio: {psnr['blurred']:.1f} dB blurred, {psnr['restored']:.1f} dB restored")


def draw(path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.6, 2.5), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image.reshape(side, side), cmap="gray", vmin=0.0, vmax=1.0, interpolation="nearest")
        axes.set_title(f"{name}, {psnr[name]:.1f} dB" if name in psnr else name, fontsize=10)
        axes.set_axis_off()
    figure.savefig(path)


if __name__ == "__main__" and len(sys.argv) > 1:
    draw(sys.argv[1])
