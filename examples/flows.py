"""Cities route their traffic over a European backbone. One has a rule of its own, which it gives as a function.

    python flows.py [picture.png]        or        mpiexec -n 4 python -m mpi4py flows.py [picture.png]

The topology and the demands are SNDlib's nobel-eu, from topohub. The capacity, the costs and the rule are made up.
"""

import sys

import numpy as np
import topohub
from mpi4py import MPI
from scipy.optimize import brentq

import mafp_fast as mf

comm, network = MPI.COMM_WORLD, topohub.get("sndlib/nobel-eu")
names, edges = [node["name"] for node in network["nodes"]], network["edges"]
ends = np.array([(e["source"], e["target"]) for e in edges] + [(e["target"], e["source"]) for e in edges])
lengths = np.tile([edge["dist"] / 1000 for edge in edges], 2)
inflow = (np.eye(len(names))[ends[:, 1]] - np.eye(len(names))[ends[:, 0]]).T  # cities x links
demands = np.zeros((len(names), len(names)))
for source, row in network["graph"]["demands"].items():
    demands[source, list(row)] = demands[list(row), source] = list(row.values())
arrivals = demands - np.diag(demands.sum(axis=1))  # for each source, what every city takes in
capacity, owner, most, budget = 310.0, names.index("Frankfurt"), 103.0, 322.0


def nearest_allowed(flow):
    """Frankfurt puts at most `most` on any link, and its traffic times distance stays within `budget`."""

    def charged(toll):
        return np.clip(flow - toll * lengths, 0.0, most)

    if lengths @ charged(0.0) <= budget:
        return charged(0.0)
    return charged(brentq(lambda toll: lengths @ charged(toll) - budget, 0.0, np.max(flow / lengths), xtol=1e-14))


agents = []
for city in range(comm.rank, len(names), comm.size):  # each rank has its own cities, and their flows on every link
    rule = mf.Projection(nearest_allowed) if city == owner else mf.Box(lower=0.0)
    delivery = mf.LinearConstraints(inflow, arrivals[city], arrivals[city])
    agents.append(mf.Agent(constraint=[delivery, rule], private=len(ends), contribution=mf.Contribution()))
if comm.rank == 0:  # x is the links' loads, which cost distance and congestion
    agents.append(mf.Agent(mf.Quadratic(1 / capacity, lengths), constraint=mf.Box(upper=capacity)))

result = mf.solve(mf.Problem(agents, dim=len(ends), comm=comm), comm=comm)


def draw_figure(path):
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    places, loads = np.array([node["pos"] for node in network["nodes"]]), result.x.reshape(2, -1).max(axis=0)
    figure = Figure(figsize=(6.0, 4.4), layout="constrained")
    axes = figure.subplots()
    links = LineCollection(places[ends[: len(edges)]], linewidths=0.5 + 5 * loads / capacity, cmap="viridis_r")
    links.set_array(-result.prices.reshape(2, -1).min(axis=0))
    figure.colorbar(axes.add_collection(links), label="price of a link; its width is its load", shrink=0.8)
    axes.plot(*places.T, ".", color="black")
    for name, place in zip(names, places, strict=True):
        axes.annotate(name, place, xytext=(3, 3), textcoords="offset points", fontsize=6)
    axes.set_axis_off()
    figure.savefig(path)


if __name__ == "__main__" and comm.rank == 0:
    print(f"{result}\n\nfull links")
    for link in np.flatnonzero(result.x > capacity - 0.01):
        print(f"  {names[ends[link, 0]]} to {names[ends[link, 1]]}, at a price of {-result.prices[link]:.2f}")
    if len(sys.argv) > 1:
        draw_figure(sys.argv[1])
