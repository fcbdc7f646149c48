import csv
import gzip
import re
import sys
from pathlib import Path

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import mafp_fast as mf
from mafp_fast.cli import main
from mafp_fast.files.mps import text as mps_text

INF = np.inf
SMALL = (Path(__file__).parents[1] / "data" / "small.qps").read_text()
FREE = re.sub(" +", " ", SMALL)
EXPECTED = {
    "Q": [[2, 1, 0], [1, 2, 0], [0, 0, 0]],
    "q": [-6, -4.5, 0.5],
    "constant": 10,
    "maximize": False,
    "A": [[1, 1, 0], [1, 0, 2], [1, -1, -1]],
    "rows": [[-INF, 1, 0], [2, 9, 0]],
    "bounds": [[0, -INF, 1.5], [4, INF, INF]],
}
# Not QRECIPE: its conversion takes an upper bound of 0 to remove the lower one. Its optimum is tested below.
QPS = ["CONT-050", "CVXQP1_S", "HS118", "QADLITTL", "QFORPLAN", "QPCBOEI2"]


@pytest.fixture
def load(tmp_path):
    def load(content, name="model.qps"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mf.load(tmp_path / name)

    return load


def contents(problem):
    (agent,) = problem.agents
    rows, box = agent.constraint
    quadratic = isinstance(agent.smooth, mf.Quadratic)
    return {
        "Q": agent.smooth.Q.toarray().tolist() if quadratic else None,
        "q": (agent.smooth.q if quadratic else agent.smooth.c).tolist(),
        "constant": problem.constant,
        "maximize": problem.maximize,
        "A": rows.A.toarray().tolist(),
        "rows": [rows.lower.tolist(), rows.upper.tolist()],
        "bounds": [box.lower.tolist(), box.upper.tolist()],
    }


def edited(*changes, text=FREE):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


SPACED = edited("FLOOR", "F 1 2", "X ", "X@", "RHS   ", "RHS 1 ", text=SMALL).replace("X@ ", "X 1")
SAME = {
    "fixed": SMALL,
    "free": FREE,
    "spaces in names": SPACED,
    "spaces in names, with CRLF and a mark": "\ufeff" + SPACED.replace("\n", "\r\n"),
    "CRLF": SMALL.replace("\n", "\r\n"),
    "CR": SMALL.replace("\n", "\r"),
    "byte-order mark": "\ufeff" + SMALL,
    "UTF-16": SMALL.encode("utf-16"),
    "code page": FREE.replace("CAP", "CAPé").replace("LINK", "CAPè").encode("cp1252"),
    "tabs": FREE.replace(" ", "\t"),
    "blanks": SMALL.replace("\n", "  \n\n") + " \n\t\n",
    "no last line end": SMALL.rstrip(),
    "Ctrl-Z": SMALL + "\x1a",
    "lower case": SMALL.lower(),
    "not indented": FREE.replace("\n ", "\n"),
    "all indented": FREE.replace("\n", "\n "),
    "no NAME": edited("NAME SMALL\n", ""),
    "no set names": edited(" RHS ", " ", " RNG ", " ", " BND ", " "),
    "keywords as names": edited(" X", " RHS", " Y", " NAME", " Z ", " ENDATA ", "CAP", "MARKER"),
    "numbers as names": edited(" X", " 1", " Y", " 2", " Z ", " 3 ", "CAP", "1"),
    "Fortran numbers": edited("-4.5", "-.45D+01", " 8.0", " +8."),
    "comments": edited("LINK -1.0\n", "LINK -1.0 $ a note\n* another\n", " L CAP", " L CAP $ why"),
    "a free row": edited(
        " E LINK", " E LINK\n N NOTE", "Z LINK -1.0", "Z LINK -1.0 NOTE 7", "RANGES", " RHS NOTE 3\nRANGES"
    ),
    "OBJNAME": edited("ROWS\n", "OBJNAME\n COST\nROWS\n N NOTE\n", "Z LINK -1.0", "Z LINK -1.0 NOTE 7"),
    "OBJSENSE MIN": edited("ROWS", "OBJSENSE\n MIN\nROWS"),
    "MI and PL": edited(" FR BND Y", " MI BND Y 0\n PL BND Y"),
    "1e30": edited(" FR BND Y", " LO BND Y -1e30\n UP BND Y Infinity"),
    "lower triangle": edited(" X Y 1.0", " Y X 1.0"),
    "QMATRIX": edited("QUADOBJ", "QMATRIX\n Y X 1.0"),
    "QSECTION": edited("QUADOBJ", "QSECTION COST"),
    "RANGES first": edited("RANGES\n RNG FLOOR 8.0\n", "", "\nRHS\n", "\nRANGES\n RNG FLOOR 8.0\nRHS\n"),
    "empty markers": edited("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'\n M 'MARKER' 'INTEND'"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_problem(load, form, capfd):
    assert contents(load(SAME[form])) == EXPECTED
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["a.mps", "a.MPS", "é b.QPS", "a.Qps.gz", "a.MPS.GZ"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_endings_and_compression(load, name, pack):
    assert contents(load(pack(SMALL.encode()), name)) == EXPECTED


@pytest.mark.parametrize(
    "sense", ["OBJSENSE\n MAX\n", "OBJSENSE MAX\n", "OBJSENSE\nMaximize\n", "*SENSE:Maximize\n"], ids=repr
)
def test_a_maximisation_is_reported_in_its_own_sense(load, sense):
    problem = load(edited("ROWS\n", sense + "ROWS\n", "X 2.0", "X -2.0", "Y 2.0", "Y -2.0", "Y 1.0", "Y -1.0"))
    assert contents(problem) == EXPECTED | {"q": [6, 4.5, -0.5], "constant": -10, "maximize": True}
    assert problem.objective([1, 2, 4]) == pytest.approx(-7 - 6 - 9 + 2 + 10)


@pytest.mark.parametrize(
    ("row", "width", "place", "limits"),
    [("CAP", -3, 0, [-1, 2]), ("FLOOR", -3, 1, [1, 4]), ("LINK", 3, 2, [0, 3]), ("LINK", -3, 2, [-3, 0])],
)
def test_ranges(load, row, width, place, limits):
    rows = contents(load(edited("RNG FLOOR 8.0", f"RNG {row} {width}")))["rows"]
    assert [side[place] for side in rows] == limits


@pytest.mark.parametrize("value", [1e-30, 1e-12, 1.0000001e-12, 1e-10, 0.1 + 0.2, 1 / 3, 1234567.8901234567, 1.5e18])
def test_coefficients_of_any_size_are_kept_exactly(load, value):
    changes = "Z LINK -1.0", f"Z LINK {-value}", "COST 0.5", f"COST {value}", "ENDATA", f" Z Z {value}\nENDATA"
    read = contents(load(edited(*changes)))
    assert (read["A"][2][2], read["q"][2], read["Q"][2][2]) == (-value, value, value)


def test_a_linear_program_and_columns_with_no_entries(load):
    text = "ROWS\n N C\n N NOTE\n G R\nCOLUMNS\n A NOTE 1\n B C 2 R 1\n D R 0\nBOUNDS\n FX S A -3\nENDATA"
    changed = {"Q": None, "q": [0, 2, 0], "constant": 0, "A": [[0, 1, 0]], "rows": [[0], [INF]]}
    assert contents(load(text)) == EXPECTED | changed | {"bounds": [[-3, 0, 0], [-3, INF, INF]]}


def test_no_objective_and_no_rows(load):
    assert load("ROWS\n G R\nCOLUMNS\n X R 1\nRHS\n S R 2\nENDATA").violation([0.5]) == 1.5
    problem = load("ROWS\n N C\nCOLUMNS\n X C -2\nQUADOBJ\n X X 2\nENDATA")
    assert (problem.objective([3]), problem.violation([-2])) == (3, 2)
    assert mf.solve(problem).x == pytest.approx([1], abs=1e-5)


ONE_COLUMN = "NAME\nROWS\n N  C\n L  R\nCOLUMNS\n    X         C         1              R         1\n"


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        *[
            (f"BOUNDS\n {bound}", "column 'W' is")
            for bound in ("LO B W 2", "UP B W 2", "FX B W 2", "FR B W", "MI B W", "PL B W", "MI B W 0")
        ],
        ("BOUNDS\n FR B 7", "column '7' is"),
        ("BOUNDS\n UP B W 1\n UP B X 3\n LO B V 2\n LO B W -1", "columns 'W', 'V' are"),
        ("BOUNDS\n UP B         W         1", "column 'W' is"),  # fits both layouts
        ("BOUNDS\n UP B W 1\nQUADOBJ\n X X 2\n X W 1\n W W 3", "column 'W' is"),
        ("BOUNDS\n UP B W 1\nQMATRIX\n X X 2\n X W 1\n W X 1\n W W 3", "column 'W' is"),
        ("QUADOBJ\n V V 3\n W W 2\nBOUNDS\n UP B W 1\n UP B V 2", "columns 'V', 'W' are"),
        ("BOUNDS" + "".join(f"\n UP B W{i} {i}" for i in range(12)), "'W9' and 2 more are"),
    ],
)
def test_a_column_missing_from_columns_is_read_as_highs_reads_it(load, tmp_path, sections, named):
    with pytest.warns(UserWarning, match=rf"model\.mps: .*{named} in BOUNDS but not in COLUMNS") as caught:
        read = contents(load(f"{ONE_COLUMN}{sections}\nENDATA\n", "model.mps"))
    assert [warning.filename for warning in caught] == [__file__]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(tmp_path / "model.mps")) == highspy.HighsStatus.kOk
    model = highs.getModel()
    lp, hessian = model.lp_, model.hessian_
    assert (read["q"], read["bounds"]) == (list(lp.col_cost_), [lp.col_lower_, lp.col_upper_])
    assert read["A"] == [[1] + [0] * (lp.num_col_ - 1)]
    if hessian.value_:
        triangle = sp.csc_array((hessian.value_, hessian.index_, hessian.start_))
        assert np.tril(read["Q"]).tolist() == triangle.toarray().tolist()
    else:
        assert read["Q"] is None


@pytest.mark.parametrize(
    ("bounds", "named", "lower"),
    [
        (" FR B         W 1\n FR B         W 2", "'W 1', 'W 2'", [0, -INF, -INF]),
        (" LO B         W 1       5", "'W 1'", [0, 5]),
        (" FR B         X 1\n LO B         W         5", "'X 1', 'W'", [0, -INF, 5]),
    ],
)
def test_an_undeclared_column_may_have_spaces_in_its_name(load, bounds, named, lower):
    with pytest.warns(UserWarning, match=named) as caught:
        read = contents(load(f"{ONE_COLUMN}BOUNDS\n{bounds}\nENDATA\n"))
    assert (len(caught), read["bounds"][0]) == (1, lower)


@pytest.mark.filterwarnings("error")
def test_part_of_a_spaced_name_is_not_taken_for_a_new_column(load):
    text = ONE_COLUMN.replace("    X ", "    7 ") + "BOUNDS\n FR B 1       7\nENDATA\n"
    assert contents(load(text))["bounds"] == [[-INF], [INF]]


def test_the_command_shows_the_warning_as_one_plain_line(tmp_path, capfd):
    path = tmp_path / "model.mps"
    path.write_text(f"{ONE_COLUMN}BOUNDS\n UP B W 1\nENDATA\n")
    assert main(["solve", str(path)]) == 0
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith(f"mafp-fast: warning: {path}: the column 'W' is in BOUNDS")


REFUSED = [
    (edited(" Y COST", " M 'MARKER' 'INTORG'\n Y COST"), "line 12: the variable 'Y' is integer"),
    (edited("FR BND Y", "BV BND Y"), "'Y' is binary"),
    (edited("UP BND X", "UI BND X"), "'X' is integer"),
    (edited("LO BND Z", "LI BND Z"), "'Z' is integer"),
    (edited("UP BND X", "SC BND X"), "'X' is semi-continuous"),
    (edited("UP BND       X", "SC BND       X", text=SPACED), "line 21: the variable 'X 1' is semi-continuous"),
    *[
        (edited("-4.5", bad), "line 11: .* is not a number")
        for bad in ("-4,5", "4.5x", "nan", "4_5", "1e", "\u22124.5")
    ],
    (edited("-4.5", "1e25"), "line 11: the coefficient '1e25' is infinite"),
    (edited("COST -10.0", "COST inf"), "is infinite"),
    (edited("-4.5", "-4.x", text=SPACED), "line 11: '-4.x' is not a number"),
    (edited("-4.5   CAP", "-4.567 CAP", text=SPACED), "line 11: .*fixed columns"),
    (edited("Y LINK -1.0", "Y LYNK -1.0"), "line 12: the row 'LYNK' is not declared"),
    (edited("RHS FLOOR", "RHS FLOUR"), "the row 'FLOUR' is not declared"),
    (edited("RNG FLOOR", "RNG FLOUR"), "the row 'FLOUR' is not declared"),
    (edited(" BND ", " ", "LO Z", "LO W"), "the column 'W' is not declared"),
    (edited("BND Z 1.5", "BND 1.5"), "the column 'BND' is not declared"),
    (edited("FR BND Y", "FR Y W"), "the column 'W' is not declared"),
    ("ROWS\n N C\nBOUNDS\n UP B W 1\nCOLUMNS\n W C 1\nENDATA", "line 4: the column 'W' is not declared"),
    ("ROWS\n N C\nCOLUMNS\n X C 1\nQUADOBJ\n W W 1\nBOUNDS\n UP B X 1\nENDATA", "line 6: the column 'W' is not"),
    (edited("FR BND Y", "BV BND W"), "variable 'W' is binary"),
    (edited("LO BND Z", "LI BND W"), "variable 'W' is integer"),
    (edited("UP BND X 4.0", "UP BND W -4.0"), "'W' has a negative upper bound"),
    (edited(" X Y 1.0", " X W 1.0"), "the column 'W' is not declared"),
    (edited(" X Y 1.0", " W Y 1.0"), "the column 'W' is not declared"),
    (edited("Y LINK -1.0", "Y LINK"), "line 12: expected a name"),
    (edited("Y LINK -1.0", "Y CAP -1.0"), "'CAP' is given a second value"),
    (edited("RHS FLOOR", "RHS CAP"), "'CAP' is given a second value"),
    (edited("Z LINK", "X LINK"), "'X' appears again"),
    (edited("G FLOOR", "G CAP"), "declared twice"),
    (edited("G FLOOR", "Q FLOOR"), "a row needs a type"),
    (edited("RHS FLOOR", "OTHER FLOOR"), "RHS has two sets"),
    (edited("BND Z", "OTHER Z"), "BOUNDS has two sets"),
    (edited("LO BND Z", "UP BND X"), "second upper bound"),
    (edited("LO BND", "XX BND"), "bound type 'XX' is unknown"),
    (edited("Z 1.5", "Z"), "'Z' is not a number"),
    (edited("Z 1.5", "Z 1e30"), "no value of the variable 'Z'"),
    (edited("X 4.0", "X -4.0"), "'X' has a negative upper bound"),
    (edited("LO BND Z 1.5", "LO BND X 5"), "'X' has its lower bound above"),
    (edited("CAP 2.0", "CAP -1e30"), "infinite right-hand side"),
    (edited(" E LINK", " E LINK\n G BARE", "RHS FLOOR 1.0", "RHS BARE 1.0"), "'BARE' has no entries"),
    (edited("ENDATA", " Y X 1.0\nENDATA"), "QUADOBJ takes one triangle"),
    (edited("ENDATA", " X Y 1.0\nENDATA"), "given twice"),
    (edited("QUADOBJ", "QMATRIX"), "QMATRIX is not symmetric"),
    (edited("X Y 1.0", "X Y 5.0"), "indefinite"),
    (edited("ROWS", "OBJSENSE MAX\nROWS"), "must be concave"),
    (edited("ROWS", "OBJSENSE\n BIG\nROWS"), "MAX or MIN"),
    (edited("ROWS", "OBJSENSE\nROWS"), "neither MAX nor MIN"),
    (edited("ROWS", "OBJNAME CAP\nROWS"), "not a row of type N"),
    (edited("QUADOBJ", "QCMATRIX CAP"), "quadratic constraints"),
    (edited("QUADOBJ", "QSECTION CAP"), "quadratic constraints"),
    (edited("ENDATA", "SOS\n S1 SOS s 1\nENDATA"), "special ordered sets"),
    (edited("ENDATA", "CSECTION K 0.0 QUAD\n X\nENDATA"), "cones"),
    (edited("RANGES", "RANGE"), "'RANGE' is unknown"),
    (edited("RANGES", "RHS"), "repeats"),
    (edited("QUADOBJ", "ENDATA\nQUADOBJ"), "more after ENDATA"),
    (edited("ENDATA", "* ENDATA"), "no ENDATA"),
    (edited("Y LINK", "Y\0LINK"), "zero bytes"),
    ("Dear reader,\n" + SMALL, "line 1: expected a section"),
    ("ROWS\n N C\nCOLUMNS\nENDATA", "no variables"),
    ("*" * 70_000 + "\n" + SMALL, "longer than the limit"),
    ("", "empty"),
    (gzip.compress(SMALL.encode())[:-6], "damaged or cut short"),
    (gzip.compress(SMALL.encode())[:-8] + bytes(8), "damaged or cut short"),
    (gzip.compress(b"\n" * 2**23 + SMALL.encode()), "limit of 200 times its size"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_file_and_the_cause(load, content, cause, capfd):
    with pytest.raises(ValueError, match=rf"model\.qps: .*{cause}"):
        load(content)
    assert capfd.readouterr() == ("", "")


def test_a_file_cut_anywhere_is_refused(load):
    for length in range(len(SMALL.rstrip()) - 1, 0, -7):
        with pytest.raises(ValueError, match="cut short"):
            load(SMALL[:length])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unpacked_text(load, monkeypatch, pack):
    monkeypatch.setattr(mps_text, "MAX_BYTES", len(SMALL) - 1)
    with pytest.raises(ValueError, match="more than the limit"):
        load(pack(SMALL.encode()))


def test_a_missing_reader_says_what_to_install(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ImportError, match=r"pip install highspy.*\.\[mps\]"):
        load(SMALL)


def test_the_small_file_is_solved(load):
    result = mf.solve(load(SMALL))
    assert result.status == "optimal"
    assert [result.objective, *result.x] == pytest.approx([2.6875, 1.75, 0.25, 1.5], abs=1e-4)


@pytest.mark.parametrize("name", QPS)
def test_public_files_match_their_independent_conversion(shared_data, name):
    twin = scipy.io.loadmat(shared_data / "maros_meszaros" / f"{name}.mat")
    problem = mf.load(shared_data / "qps" / f"{name}.QPS")
    cost, (rows, box) = problem.agents[0].smooth, problem.agents[0].constraint
    assert abs(cost.Q - twin["P"]).max() < 1e-9
    assert [problem.constant, *cost.q] == pytest.approx([twin["r"].item(), *twin["q"].ravel()])

    def slacks(A, lower, upper):
        """At a random point. The conversion reorders rows, and turns some over."""
        values = A @ np.random.default_rng(0).standard_normal(problem.dim)
        both = np.concatenate([values - np.ravel(lower), np.ravel(upper) - values])
        return np.sort(both[both < 9e19])

    ours = slacks(sp.vstack([rows.A, sp.eye(problem.dim)]), np.r_[rows.lower, box.lower], np.r_[rows.upper, box.upper])
    assert ours == pytest.approx(slacks(twin["A"], twin["l"], twin["u"]))


@pytest.mark.parametrize("name", ["CVXQP1_S", "HS118", "QADLITTL", "QRECIPE"])
def test_public_files_reach_their_published_optima(shared_data, name):
    table = csv.DictReader((shared_data / "maros_meszaros" / "optima.csv").read_text().splitlines())
    optimum = next(float(row["optimum"]) for row in table if row["name"] == name)
    result = mf.solve(mf.load(shared_data / "qps" / f"{name}.QPS"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-5))


def test_a_public_infeasible_file_is_found_so(shared_data):
    assert mf.solve(mf.load(shared_data / "infeasible" / "galenet.mps")).status == "infeasible"
