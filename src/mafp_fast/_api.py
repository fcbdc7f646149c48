"""The public names. Everything else in the package is private."""

from .agents import Agent, Agents
from .contributions import Contribution
from .files import load, save
from .methods.multiplier.method import Multiplier
from .methods.paper.options import CGIncremental, CGParallel, Incremental, Parallel, ProxHalpern, ProxMann
from .piece_checks import check_piece
from .pieces.composed import Composed
from .pieces.losses import Huber, LeastSquares, Logistic, Poisson
from .pieces.nonsmooth import L1, AlphaFair, DeadZone, ElasticNet, Entropy, GroupL1, Hinge, Indicator, L2Norm, NegLog
from .pieces.nonsymmetric_cones import ExponentialCone, PowerCone
from .pieces.operators import Compromise, Prox
from .pieces.quadratics import Linear, Quadratic, SquaredDistance
from .pieces.rows import Affine, LinearConstraints, Polyhedron
from .pieces.sets import Ball, Box, Halfspace, Hyperplane, L1Ball, SecondOrderCone, Simplex
from .pieces.spectral import NuclearNorm, PSDCone
from .pieces.total_variation import TotalVariation
from .pieces.user import Nonsmooth, Operator, Projection, Smooth
from .plotting import plot
from .problem import Problem
from .result import Result, Status
from .schedules import ConditionWarning, PowerLaw, Schedule
from .solving.driver import solve
from .solving.solver import Solver

__all__ = [
    "L1",
    "Affine",
    "Agent",
    "Agents",
    "AlphaFair",
    "Ball",
    "Box",
    "CGIncremental",
    "CGParallel",
    "Composed",
    "Compromise",
    "ConditionWarning",
    "Contribution",
    "DeadZone",
    "ElasticNet",
    "Entropy",
    "ExponentialCone",
    "GroupL1",
    "Halfspace",
    "Hinge",
    "Huber",
    "Hyperplane",
    "Incremental",
    "Indicator",
    "L1Ball",
    "L2Norm",
    "LeastSquares",
    "Linear",
    "LinearConstraints",
    "Logistic",
    "Multiplier",
    "NegLog",
    "Nonsmooth",
    "NuclearNorm",
    "Operator",
    "PSDCone",
    "Parallel",
    "Poisson",
    "Polyhedron",
    "PowerCone",
    "PowerLaw",
    "Problem",
    "Projection",
    "Prox",
    "ProxHalpern",
    "ProxMann",
    "Quadratic",
    "Result",
    "Schedule",
    "SecondOrderCone",
    "Simplex",
    "Smooth",
    "Solver",
    "SquaredDistance",
    "Status",
    "TotalVariation",
    "check_piece",
    "load",
    "plot",
    "save",
    "solve",
]
