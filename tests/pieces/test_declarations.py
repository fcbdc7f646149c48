"""Every class in `pieces/` is known wherever a piece must be, and a forgotten kernel is loud."""

import re
from pathlib import Path

import catalogue
import cvxpy as cp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

import mafp_fast as mf
from mafp_fast.kernels import layout
from mafp_fast.kernels.pieces import entries, proxes
from mafp_fast.kernels.pieces.table import Kernels
from mafp_fast.kernels.runtime.memory import address
from mafp_fast.packing.records import Workspace
from mafp_fast.pieces.base import Piece
from mafp_fast.pieces.catalogue import built_in_pieces
from mafp_fast.pieces.user import UserPiece

DOCS = Path(__file__).resolve().parents[2] / "docs"
PIECES = built_in_pieces()
IN_EACH_ROLE = [
    (name, role)
    for name, kind in PIECES.items()
    if not issubclass(kind, UserPiece)
    for role in kind._roles
    if (name, role) != ("Composed", "nonsmooth")  # it has no prox; see test_composed.py
]


def examples(name, role):
    rng = np.random.default_rng(0)
    point = np.array([2.0, 0.4, 0.4, 0.7])  # an inner point that is also a positive definite matrix
    if name in catalogue.TRIPLES:
        point = np.array(catalogue.TRIPLES[name][1])
    makers = catalogue.BY_ROLE[role] | catalogue.SPECIAL[role]
    made = [piece for make in makers.values() if type(piece := make(rng, point)) is PIECES[name]]
    assert made, f"tests/catalogue.py has no {name} as {role}"
    return made, point


def test_the_exported_pieces_are_the_declared_ones():
    public = {name: getattr(mf, name) for name in mf.__all__}
    assert {name: kind for name, kind in public.items() if isinstance(kind, type) and issubclass(kind, Piece)} == PIECES


@pytest.mark.parametrize("name", PIECES)
def test_the_manual_has_a_row_for_the_piece(name):
    page = "own-pieces.md" if issubclass(PIECES[name], UserPiece) else "modelling.md"
    assert re.search(rf"^\| `{name}\(", (DOCS / page).read_text(), flags=re.MULTILINE)


@pytest.mark.parametrize(("name", "role"), IN_EACH_ROLE)
def test_kernels_reference_oracle_and_files_know_the_piece(name, role, tmp_path):
    pieces, point = examples(name, role)
    for piece in pieces:
        problem = mf.Problem(mf.Agent(**{role: piece}), len(point))
        mf.save(problem, tmp_path / "problem.npz")
        options = {"x0": 3 * point[::-1], "tol": 0, "max_iter": 2}
        method = catalogue.incremental_for(piece)
        expected = mf.reference.solve(problem, method, **options)
        for candidate in (problem, mf.load(tmp_path / "problem.npz")):
            result = mf.solve(candidate, method, **options)
            for field in ("x", "objective", "violation"):
                assert_allclose(getattr(result, field), getattr(expected, field), atol=1e-8, equal_nan=False)
        if role == "constraint":
            assert oracle.set_model(piece, cp.Variable(len(point)))
        else:
            assert oracle.term_model(piece, cp.Variable(len(point)))[0].is_convex()


def test_a_kernel_that_is_not_declared_is_named():
    class Forgetful(mf.DeadZone):
        _kernels = Kernels(value=proxes.dead_zone_value)

    with pytest.raises(NotImplementedError, match="Forgetful declares no prox kernel"):
        mf.solve(mf.Problem(mf.Agent(nonsmooth=Forgetful()), 2), "incremental")


@pytest.mark.parametrize("kernels", [Kernels(), Kernels(value=proxes.dead_zone_value, prox=proxes.prox_dead_zone)])
def test_a_kernel_that_is_missing_or_not_loaded_gives_nan(kernels):
    packing = mf.Problem(mf.Agent(mf.Linear(1.0), mf.DeadZone()), 2)._packing
    packing.set([0, 1], tag=layout.GENERAL, kernels=kernels.row)
    workspace, x, gradient = Workspace(packing), np.ones(2), np.zeros(2)
    assert np.isnan(entries.measure(address(packing.agents), 1, x, workspace.address)).any()
    entries.gradients(address(packing.agents), 1, x, gradient, workspace.address)
    entries.map_in_place(packing.slot_address(1), x, 1.0, workspace.address)
    assert np.isnan([x, gradient]).all()
