"""Cars charge overnight on one feeder, which sets a price for each hour. The data is made up.

python fleet.py [picture.png]        or        mpiexec -n 4 python -m mpi4py fleet.py [picture.png]
"""

import sys

import cvxpy as cp
import numpy as np
from mpi4py import MPI

from mafp_fast.cvxpy_solver import solve_jointly

comm, rng = MPI.COMM_WORLD, np.random.default_rng(0)
hours = np.arange(12, 36)  # from noon to noon
houses = 250 + 250 * np.exp(-(((hours - 19) / 2.5) ** 2)) + 120 * np.exp(-(((hours - 31) / 1.5) ** 2))  # kW
tariff = np.where((hours >= 23) & (hours < 29), 0.12, 0.25)  # for a kWh
limit = 550.0  # kW
arrivals, departures, needs = rng.integers(15, 22, 100), rng.integers(29, 34, 100), rng.uniform(10, 40, 100)

problems, draws = [], []
for car in range(comm.rank, len(needs), comm.size):  # each rank models its own cars
    draw, is_home = cp.Variable(24, nonneg=True), (hours >= arrivals[car]) & (hours < departures[car])
    wear = 0.002 * cp.sum_squares(draw)
    problems.append(cp.Problem(cp.Minimize(wear), [draw <= 11 * is_home, cp.sum(draw) == needs[car]]))
    draws.append(draw)

load = cp.Variable(24)  # of all the cars on all ranks
if comm.rank == 0:
    losses = 5e-5 * cp.sum_squares(houses + load)
    problems.append(cp.Problem(cp.Minimize(tariff @ load + losses), [houses + load <= limit]))

result = solve_jointly(problems, totals={load: sum(draws)}, comm=comm)
prices = -result.prices  # a kW from outside takes up room, so it saves less than nothing


def draw_figure(path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.6, 3.6), layout="constrained")
    (power, price), edges = figure.subplots(2, sharex=True), np.arange(12, 37)
    power.stairs(houses + load.value, edges, fill=True, label="cars")
    power.stairs(houses, edges, fill=True, color="0.8", label="houses")
    power.axhline(limit, color="black", linestyle="--", linewidth=1, label="limit")
    power.set(ylabel="load, kW")
    price.stairs(prices, edges, baseline=None, linewidth=2, label="price")
    price.stairs(tariff, edges, baseline=None, color="0.5", label="tariff")
    price.set(ylabel="for a kWh", xlabel="hour", xticks=edges[::3], xticklabels=edges[::3] % 24, ylim=(0, None))
    for axes in (power, price):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path)


if __name__ == "__main__" and comm.rank == 0:
    print(f"{result}\n\nhour  houses    cars   price")
    for row in zip(hours % 24, houses, load.value, prices, strict=True):
        print("{:4} {:7.0f} {:z7.0f} {:7.3f}".format(*row))
    if len(sys.argv) > 1:
        draw_figure(sys.argv[1])
