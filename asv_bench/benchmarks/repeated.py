"""Repeated solves, and very small problems."""

from mafp_fast.benchmarks import repeated
from mafp_fast.benchmarks.learning.problems import Case, Instance
from mafp_fast.benchmarks.shared import datasets

from .settings import QUICK, Compiled, data_folder


class Frontier(Compiled):
    def setup(self):
        self.frontier = datasets.orlib(data_folder("orlib") / "orlib", 2).at(slice(None, None, 5))

    def time_sweep(self):
        repeated.frontier_by_solver(self.frontier)


class LassoPath(Compiled):
    def setup(self):
        self.instance = Instance(Case(0, "squares", "l1", *(30, 200) if QUICK else (500, 20_000), share=0.01))

    def time_path(self):
        repeated.path_by_solver(self.instance, repeated.path_weights(self.instance))


class TinyPrograms(Compiled):
    def setup(self):
        self.programs = [repeated.tiny_program(seed) for seed in range(50)]

    def time_build_and_solve(self):
        for program in self.programs:
            repeated.solve_tiny(*program)
