import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mafp_fast as mf
from mafp_fast.cli import arguments, main, solving
from mafp_fast.methods.names import METHODS

DATA = Path(__file__).parents[1] / "data"
COMMAND = [sys.executable, "-m", "mafp_fast"]
BRIEFLY = "solve small.qps --method incremental --tol 0"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capfd):
    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def imported_by(*words):
    done = subprocess.run([sys.executable, "-X", "importtime", *words], capture_output=True, text=True, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(
    ("line", "shown"),
    [("--help", "solve"), ("--version", mf.__version__), ("solve -h", "--tol"), ("bench -h", "suites:")],
)
def test_help_and_version_do_not_load_numba(line, shown):
    out, modules = imported_by("-m", "mafp_fast", *line.split())
    assert shown in out
    assert "argparse" in modules
    assert "numba" not in modules


def test_the_library_loads_no_extra_until_it_is_used():
    _, modules = imported_by("-c", "from mafp_fast import load, plot, save")
    assert modules & {"numba", "matplotlib", "highspy"} == {"numba"}


def test_every_method_is_offered():
    assert tuple(METHODS) == arguments.METHODS


def test_solved_with_every_output(run):
    code, out, err = run("solve small.qps --tol 1e-8 --json --output out.npz --plot out.png")
    report = strict_json(out)
    assert (code, err, report["status"], report["method"]) == (0, "", "optimal", "multiplier")
    assert [report["objective"], *report["x"]] == pytest.approx([2.6875, 1.75, 0.25, 1.5], abs=1e-6)
    assert np.array(report["duals"]) == pytest.approx(np.array([[[2.25, 0, 0], [0, 0, -0.5]]]), abs=1e-5)
    assert mf.load("out.npz").x.tolist() == report["x"]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_infeasible_is_not_solved(run):
    mf.save(mf.Problem([mf.Agent(constraint=mf.Box(upper=0)), mf.Agent(constraint=mf.Box(lower=1))], 1), "none.npz")
    code, out, _ = run("solve none.npz --json")
    assert (code, strict_json(out)["status"]) == (1, "infeasible")


def test_the_result_goes_to_stdout_and_progress_to_stderr(run):
    code, out, err = run(f"{BRIEFLY} --max-iter 1e2 --progress --threads 1")
    assert code == 1
    assert out.startswith("Result: max_iter by incremental after 100 iterations")
    assert "100/100" in err
    assert "100/100" not in out


def test_time_limit(run):
    code, out, _ = run(f"{BRIEFLY} --time-limit 0 --json")
    assert (code, strict_json(out)["status"]) == (1, "time_limit")


def test_json_has_null_for_what_is_not_finite(run, monkeypatch):
    blown = mf.Result(np.array([np.nan, 1.0]), mf.Status.NUMERICAL_ERROR, -np.inf, np.nan)
    monkeypatch.setattr(solving, "solve", lambda *_, **__: blown)
    report = strict_json(run("solve small.qps --json")[1])
    assert [report[key] for key in ("x", "objective", "violation", "optimality")] == [[None, 1.0], None, None, None]


def test_a_checkpoint_resumes(run):
    assert run(f"{BRIEFLY} --max-iter 30 --checkpoint state.npz")[2] == ""
    _, out, err = run(f"{BRIEFLY} --max-iter 10 --checkpoint state.npz --json")
    assert (strict_json(out)["iterations"], err) == (30, "mafp-fast: resuming from state.npz\n")
    assert run(f"{BRIEFLY} --checkpoint problem-v1.npz")[0] == 2
    assert Path("problem-v1.npz").read_bytes() == (DATA / "problem-v1.npz").read_bytes()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("solve absent.mps", "absent.mps: No such file"),
        ("solve .", "not a regular file"),
        ("solve result-v1.npz", "holds a result"),
        ("solve checkpoint-v1.npz", "holds a checkpoint"),
        ("solve small.qps --method simplex", "multiplier"),
        ("solve small.qps --tol nan", "--tol: must be"),
        ("solve small.qps --max-iter 1.5", "--max-iter: must be"),
        ("solve small.qps --threads 0", "--threads: must be"),
        ("solve small.qps --time-limit 5m", "--time-limit: must be"),
        ("solve small.qps --checkpoint-every 5", "needs --checkpoint"),
        ("solve problem-v1.npz --output ./problem-v1.npz --overwrite", "same file"),
        ("solve small.qps --output new.npz --checkpoint new.npz", "same file"),
        ("solve small.qps --output problem-v1.npz", "--overwrite"),
        ("solve small.qps --output no/out.npz", "folder does not exist"),
        ("solve small.qps --plot no/out.png", "folder does not exist"),
        ("solve small.qps --plot out.txt", ".png"),
        ("bench no-such-suite", "no-such-suite"),
    ],
)
def test_mistakes_are_refused_before_solving(run, monkeypatch, line, cause):
    monkeypatch.setattr(solving, "solve", lambda *_, **__: pytest.fail("it began to solve"))
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert cause in err
    assert "Traceback" not in err


@pytest.mark.parametrize("module", ["matplotlib", "highspy"])
def test_a_missing_extra_is_named_before_solving(run, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    code, out, err = run("solve small.qps --plot out.png")
    assert (code, out) == (2, "")
    assert f"pip install {module}" in err


def test_overwrite(run):
    run(f"{BRIEFLY} --max-iter 3 --output problem-v1.npz --overwrite")
    assert mf.load("problem-v1.npz").iterations == 3


def test_a_failed_save_still_prints_the_result(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    code, out, err = run(f"{BRIEFLY} --max-iter 3 --output out.npz")
    assert (code, err) == (2, "mafp-fast: error: out.npz: No space left on device\n")
    assert "after 3 iterations" in out


@pytest.mark.parametrize(("raised", "code", "traceback"), [(KeyboardInterrupt, 130, False), (KeyError, 70, True)])
def test_only_a_fault_of_ours_shows_a_traceback(run, monkeypatch, raised, code, traceback):
    def load(_):
        raise raised

    monkeypatch.setattr(solving.files, "load", load)
    got, _, err = run("solve small.qps")
    assert (got, "Traceback" in err) == (code, traceback)


@pytest.mark.parametrize(
    ("line", "module", "call"),
    [
        ("demo", "cli.demo", ((), {})),
        ("paper", "paper", ((Path("paper-results"),), {"quick": False, "overwrite": False})),
        ("paper --output o --quick --overwrite", "paper", ((Path("o"),), {"quick": True, "overwrite": True})),
        ("bench", "benchmarks", (([],), {"as_json": False, "quick": False, "data": None, "seed": 0})),
        (
            "bench a b --json --quick --data d --seed 3",
            "benchmarks",
            ((["a", "b"],), {"as_json": True, "quick": True, "data": Path("d"), "seed": 3}),
        ),
    ],
)
def test_the_other_commands_pass_on_their_options(run, monkeypatch, line, module, call):
    calls = []
    monkeypatch.setattr(f"mafp_fast.{module}.run", lambda *given, **named: calls.append((given, named)))
    assert (run(line)[0], calls) == (0, [call])


@posix
def test_a_closed_pipe_is_quiet_and_the_output_is_saved():
    reader, writer = os.pipe()
    os.close(reader)
    line = f"{BRIEFLY} --max-iter 3 --output out.npz"
    done = subprocess.run([*COMMAND, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr, mf.load("out.npz").iterations) == (141, b"", 3)


@posix
def test_ctrl_c_prints_the_current_point():
    line = f"{BRIEFLY} --max-iter 1e12 --time-limit 120 --checkpoint state.npz --json"
    # A test run in the background ignores Ctrl-C, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([*COMMAND, *line.split()], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    signal.signal(signal.SIGINT, inherited)
    while process.poll() is None and not Path("state.npz").exists():
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert (process.returncode, err, strict_json(out)["status"]) == (130, b"", "interrupted")
