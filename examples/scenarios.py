"""Size a site's solar panels, wind turbines and battery before the weather is known. The data is made up.

python scenarios.py [picture.png]        or        mpiexec -n 4 python -m mpi4py scenarios.py [picture.png]
"""

import sys

import cvxpy as cp
import numpy as np
from mpi4py import MPI

from mafp_fast.cvxpy_solver import solve_jointly

comm, rng, days, hours = MPI.COMM_WORLD, np.random.default_rng(0), 60, np.arange(24)
demand = 100 + 60 * np.exp(-(((hours - 18) / 3) ** 2))  # kW
sunshine = rng.uniform(0.2, 1, (days, 1)) * np.maximum(np.sin((hours - 6) * np.pi / 12), 0)  # output of one kW
breeze = np.clip(rng.uniform(0, 0.6, (days, 1)) + 0.05 * rng.standard_normal((days, 24)).cumsum(axis=1), 0, 1)
rents = np.array([0.45, 1.2, 0.08])  # for a day: a kW of solar, a kW of wind, and a kWh of storage

sizes = cp.Variable(3, nonneg=True)  # one decision for all the days, on all ranks
solar, wind, storage = sizes
problems, bought = [], {}
for day in range(comm.rank, days, comm.size):  # each rank models its own days
    charge, discharge, level, bought[day] = (cp.Variable(24, nonneg=True) for _ in range(4))
    supply = solar * sunshine[day] + wind * breeze[day] + discharge - charge + bought[day]
    constraints = [supply >= demand, level <= storage, level == level[hours - 1] + 0.9 * charge - discharge]
    bill = 0.2 * cp.sum(bought[day]) + 0.001 * cp.sum_squares(bought[day])
    problems.append(cp.Problem(cp.Minimize(bill / days), constraints))
if comm.rank == 0:
    problems.append(cp.Problem(cp.Minimize(rents @ sizes)))

result = solve_jointly(problems, shared=[sizes], comm=comm)
gathered = comm.gather({day: own.value for day, own in bought.items()})


def draw_figure(path):
    from matplotlib.figure import Figure

    purchases = sorted((own for part in gathered for own in part.values()), key=sum)
    figure = Figure(figsize=(6.6, 2.8), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(np.transpose(purchases), cmap="Blues", aspect="auto", origin="lower", interpolation="nearest")
    axes.set(xlabel="scenario, from the best weather to the worst", ylabel="hour", yticks=hours[::6])
    axes.set_title("{:.0f} kW of solar, {:.0f} kW of wind, {:.0f} kWh of storage".format(*sizes.value), fontsize=10)
    figure.colorbar(image, label="bought from the grid, kW")
    figure.savefig(path)


if __name__ == "__main__" and comm.rank == 0:
    print(result)
    print("\nbuild {:.0f} kW of solar, {:.0f} kW of wind and {:.0f} kWh of storage".format(*sizes.value))
    if len(sys.argv) > 1:
        draw_figure(sys.argv[1])
