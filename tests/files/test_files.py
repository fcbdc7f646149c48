import dataclasses
import functools
import io
import json
import operator
import os
import shutil
import zipfile

import numpy as np
import pytest
from samples import DATA, A, V, assert_same_result, digest, every_field, every_piece, two_agents
from scipy.optimize import Bounds, LinearConstraint

import mafp_fast as mf
from mafp_fast.files import archives
from mafp_fast.files.problems import savable_pieces
from mafp_fast.pieces.base import Piece
from mafp_fast.pieces.user import UserPiece


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.npz"


def test_the_public_pieces_can_be_saved_and_released_names_stay(path):
    public = {name for name in mf.__all__ if isinstance(kind := getattr(mf, name), type) and issubclass(kind, Piece)}
    mf.save(every_piece(), path)
    saved = {node.get("type") for node in archives.read(path)[0]["pieces"]} - {None}
    own_functions = {name for name in public if issubclass(getattr(mf, name), UserPiece)}
    assert saved <= set(savable_pieces()) == public - own_functions


def test_a_problem_comes_back_the_same(path):
    problem = every_piece()
    mf.save(problem, str(path))
    loaded = mf.load(str(path))
    assert (digest(loaded), repr(loaded)) == (digest(problem), repr(problem))
    solved = [mf.solve(one, "incremental", x0=0.3, tol=0, max_iter=5).x for one in (loaded, problem)]
    assert np.isfinite(solved).all()
    assert np.array_equal(*solved)


def test_scipy_constraints_come_back_as_pieces(path):
    mf.save(mf.Problem(mf.Agent(constraint=[LinearConstraint(A, 0, [1, np.inf]), Bounds(0, V)])), path)
    expected = mf.Problem(mf.Agent(constraint=[mf.LinearConstraints(A, 0, [1, np.inf]), mf.Box(0 * V, V)]))
    assert digest(mf.load(path)) == digest(expected)


def test_many_agents_share_members_and_pieces(path):
    shared = mf.LeastSquares(A, 1)
    mf.save(mf.Problem([mf.Agent(shared, constraint=mf.Halfspace(V + k, k)) for k in range(500)]), path)
    with np.load(path, allow_pickle=False) as archive:
        assert archive.files == ["header", "floats", "integers"]
        assert archive["floats"].size == 8 + 500 * 3
    agents = mf.load(path).agents
    assert agents[0].smooth is agents[499].smooth
    assert agents[499].constraint.a.tolist() == [499.5, 500, 501]


class Tilted(mf.L1):
    pass


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        (mf.Agent(constraint=[mf.Box(0, 1), mf.Operator(np.abs)]), "Operator holds a function"),
        (mf.Agent(nonsmooth=Tilted()), "Tilted is not a built-in piece"),
    ],
)
def test_users_pieces_are_refused_by_name(path, agent, cause):
    with pytest.raises(TypeError, match=f"agent 2: {cause}"):
        mf.save(mf.Problem([mf.Agents(mf.Linear.stack(A)), agent]), path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(
    "changes", [{}, {"certificate": V, "objective": -np.inf}, {"duals": None, "certificate": None, "violation": np.nan}]
)
def test_a_result_comes_back_whole(path, changes):
    result = dataclasses.replace(every_field(), **changes)
    mf.save(result, path)
    assert_same_result(mf.load(path), result)


@pytest.mark.parametrize("method", ["multiplier", "parallel"])
def test_a_loaded_result_is_as_good_a_warm_start(path, method):
    result = mf.solve(two_agents(), method, max_iter=2)
    mf.save(result, path)
    assert_same_result(mf.load(path), result)
    again = [mf.solve(two_agents(), method, warm_start=start, max_iter=2).x for start in (result, mf.load(path))]
    assert np.array_equal(*again)


def test_version_1_problem():
    assert digest(mf.load(DATA / "problem-v1.npz")) == digest(every_piece())


def test_version_1_result():
    loaded = mf.load(DATA / "result-v1.npz")
    assert_same_result(loaded, every_field())
    np.testing.assert_equal(list(loaded.duals), [[], [1.0, [2.0, 3.0]]])


def test_version_1_checkpoint(path):
    shutil.copy(DATA / "checkpoint-v1.npz", path)
    seen = []
    resumed = mf.solve(two_agents(), "incremental", tol=0, max_iter=22, checkpoint=path, callback=seen.append)
    assert [iterate.iteration for iterate in seen] == [21, 22]
    assert resumed.x == pytest.approx(mf.solve(two_agents(), "incremental", tol=0, max_iter=22).x, rel=1e-10)
    with pytest.raises(ValueError, match="holds a checkpoint"):
        mf.load(path)


@pytest.mark.parametrize("other", ["problem-v1.npz", "checkpoint-v1.npz", "small.qps"])
def test_another_kind_of_file_is_replaced_only_on_request(path, other):
    shutil.copy(DATA / other, path)
    with pytest.raises(FileExistsError, match=r"not a result.*overwrite"):
        mf.save(every_field(), path)
    assert path.read_bytes() == (DATA / other).read_bytes()
    mf.save(every_field(), path, overwrite=True)
    assert mf.load(path).iterations == 7


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_again_keeps_the_name_link_and_mode(tmp_path):
    target, link = tmp_path / "no_ending", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    for iterations in (1, 2):
        mf.save(dataclasses.replace(every_field(), iterations=iterations), link)
    assert (mf.load(target).iterations, target.stat().st_mode & 0o777, link.is_symlink()) == (2, 0o600, True)


def test_a_failed_write_leaves_the_earlier_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    mf.save(two_agents(), path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*saved\.npz"):
        mf.save(every_piece(), path)
    assert (len(mf.load(path)), list(path.parent.iterdir())) == (2, [path])


def test_mistaken_calls(tmp_path):
    (tmp_path / "model.lp").write_text("Minimize")
    np.savez(tmp_path / "foreign.npz", x=V)
    for error, cause, call in [
        (TypeError, "and then the path", lambda: mf.save(tmp_path / "a.npz", two_agents())),
        (TypeError, "path must be", lambda: mf.load(io.BytesIO())),
        (ValueError, "read, not written", lambda: mf.save(two_agents(), tmp_path / "a.MPS")),
        (ValueError, "not a regular file", lambda: mf.save(two_agents(), tmp_path, overwrite=True)),
        (ValueError, "not a regular file", lambda: mf.load(tmp_path)),
        (FileNotFoundError, "folder does not exist", lambda: mf.save(two_agents(), tmp_path / "no" / "a.npz")),
        (FileNotFoundError, "absent", lambda: mf.load(tmp_path / "absent.npz")),
        (ValueError, r"ends in none of \.mps", lambda: mf.load(tmp_path / "model.lp")),
        (ValueError, "not written by mafp_fast", lambda: mf.load(tmp_path / "foreign.npz")),
    ]:
        with pytest.raises(error, match=cause):
            call()


def rewrite(path, header, arrays):
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


@pytest.mark.parametrize(
    ("kind", "damage", "cause"),
    [
        ("problem", lambda h, a: h.update(version=3), "version 3.*upgrade"),
        ("problem", lambda h, a: h.update(kind="table"), "neither a problem nor a result"),
        ("problem", lambda h, a: h.update(dim=10**12), "the limit is"),
        ("problem", lambda h, a: h.update(maximize="false"), "true or false"),
        ("problem", lambda h, a: h["pieces"][0].update(type="Operator"), "the type 'Operator'"),
        ("problem", lambda h, a: h["pieces"][1].update(arguments={}), r"L1 needs the arguments \['weight'\]"),
        ("problem", lambda h, a: h["pieces"][1]["arguments"].update(weight=-1), "agent 0.*weight must be"),
        ("problem", lambda h, a: h["pieces"][1]["arguments"].update(weight={"piece": 1}), "before it is defined"),
        ("problem", lambda h, a: h["agents"][0].update(smooth={"piece": -1}), "-1 is not a whole number"),
        ("problem", lambda h, a: a.update(floats=a["floats"][:-1]), "lies outside"),
        ("problem", lambda h, a: a["integers"].put(0, 99), "damaged.*indices"),
        ("problem", lambda h, a: a.update(floats=np.array([None])), "never pickled"),
        ("result", lambda h, a: h.update(status="fine"), "'fine' is not a valid Status"),
        ("result", lambda h, a: a.pop("warm.terms"), "lacks 'warm.terms'"),
        ("result", lambda h, a: a["duals.starts"].put(-1, 9), "offsets of duals"),
        ("result", lambda h, a: a.update({"history.step": V}), "differ in length"),
        ("result", lambda h, a: a.update(x=A), "x must be a vector"),
    ],
)
def test_damage_is_refused_with_its_cause(path, kind, damage, cause):
    header, arrays = archives.read(DATA / f"{kind}-v1.npz")
    damage(header, arrays)
    rewrite(path, header, arrays)
    with pytest.raises(ValueError, match=rf"saved\.npz.*{cause}"):
        mf.load(path)


def places(node, trail=()):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*trail, key)
        yield from places(child, (*trail, key))


@pytest.mark.parametrize("make", [two_agents, every_field])
def test_nonsense_anywhere_in_a_header_is_a_value_error(path, make):
    mf.save(make(), path)
    header, arrays = archives.read(path)
    for *trail, key in places(header):
        damaged = json.loads(json.dumps(header))
        functools.reduce(operator.getitem, trail, damaged)[key] = {"what": [None]}
        rewrite(path, damaged, arrays)
        with pytest.raises(ValueError, match=r"saved\.npz"):
            mf.load(path)


def test_a_changed_byte_or_a_cut_never_gives_another_problem(path):
    problem = mf.Problem(mf.Agent(mf.Linear(np.arange(700.0))))
    mf.save(problem, path)
    whole = path.read_bytes()
    for place in [*range(0, len(whole), 97), *range(len(whole) - 220, len(whole), 2)]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        try:
            loaded = mf.load(path)
        except ValueError as error:
            assert "saved.npz" in str(error)
        else:
            assert digest(loaded) == digest(problem)
        path.write_bytes(whole[: place + 1][: len(whole) - 1])
        with pytest.raises(ValueError, match="cut short"):
            mf.load(path)


def test_declared_sizes_are_checked_before_reading(path, monkeypatch):
    mf.save(two_agents(), path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("huge.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(ValueError, match="huge declares shape"):
        mf.load(path)
    monkeypatch.setattr(archives, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit is"):
        mf.load(path)
    with pytest.raises(ValueError, match="would pass the limit"):
        mf.save(two_agents(), path)
