"""Checks each line of an MPS file, and writes a plain copy for HiGHS to read.

HiGHS accepts damaged files: it reads 1,5 as 1, and skips unknown rows, repeated entries and whole sections, so it
would solve a different problem. The copy has numbered names and one entry a line, which HiGHS cannot misread.
"""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from ... import rounding
from ...checks import BadValue
from . import text
from .fields import coefficient, fixed_fields, is_number, limit, plain

# HiGHS drops matrix entries up to this size, whatever its options. The reader adds them back afterwards.
TINY = 1e-12

_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJNAME", "QSECTION")
_SECTIONS = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA", *_QUADRATIC, *_WITH_ARGUMENT}
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear costs",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_DISCRETE = {"BV": "binary (integer)", "LI": "integer", "UI": "integer", "SC": "semi-continuous", "SI": "semi-integer"}
_SIDES = {"LO": "L", "MI": "L", "UP": "U", "PL": "U", "FX": "LU", "FR": "LU"}
_OBJECTIVE, _FREE = -1, -2


def screen(path: Path) -> "Screen":
    """Read the free layout, or else the fixed one. If both fail, report the fault that is on the later line."""
    text.require_whole(path)
    faults, accepted = [], None
    for split in (str.split, fixed_fields):
        attempt = Screen(split)
        try:
            attempt.read(text.lines(path))
        except BadValue as error:
            faults.append((attempt.line_number, str(error)))
        else:
            accepted = attempt
            # An undeclared column may be part of a name with spaces, so the fixed layout is preferred if it fits.
            if not attempt.undeclared:
                break
    if accepted is not None:
        accepted.finish()
        return accepted
    line_number, cause = max(faults, key=lambda fault: fault[0])
    raise BadValue(f"line {line_number}: {cause}")


class Screen:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.line_number = 0
        self.row_names: list[str] = []  # of the constraints
        self.columns: dict[str, int] = {}
        self.undeclared: list[str] = []  # the columns that COLUMNS does not have
        self.tiny_entries: dict[tuple[int, int], float] = {}
        self.tiny_quadratic: dict[tuple[int, int], float] = {}
        self._split = split
        self._section = ""
        self._seen: set[str] = set()
        self._copy = {name: io.StringIO() for name in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ")}
        self._maximize: bool | None = None
        self._maximize_in_comment = False
        self._objective: str | None = None
        self._rows: dict[str, int] = {}
        self._column: str | None = None
        self._integers = False
        self._filled: set[str] = set()  # the rows that this column, or this section, has given a value
        self._set_name: str | None = None
        self._bounds: dict[tuple[str, str], float] = {}
        self._awaiting_bound: dict[str, int] = {}  # undeclared columns of Q, each with its first line
        self._quadratic: dict[tuple[str, str], float] = {}

    def read(self, lines: Iterable[str]) -> None:
        handlers = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "COLUMNS": self._entries,
            "RHS": self._row_limits,
            "RANGES": self._row_limits,
            "BOUNDS": self._bound,
            **dict.fromkeys(_QUADRATIC, self._quadratic_entries),
        }
        for line in lines:
            self.line_number += 1
            words = line.split()
            if not words or words == ["\x1a"]:  # DOS ends a file with Ctrl-Z
                continue
            if line[0] == "*":
                # PuLP states the sense in this comment alone.
                self._maximize_in_comment |= "".join(words).upper() == "*SENSE:MAXIMIZE"
            elif self._section == "ENDATA":
                raise BadValue("there is more after ENDATA")
            elif self._is_heading(line, words):
                self._begin(words[0].upper(), " ".join(words[1:]))
            elif self._section in handlers:
                handlers[self._section](self._split(line))
            else:
                raise BadValue(f"expected a section such as ROWS, but found {line.strip()!r:.40}")
        if self._section != "ENDATA":
            raise BadValue("the file ends with no ENDATA line, so it is cut short")
        if self._awaiting_bound:
            name, self.line_number = next(iter(self._awaiting_bound.items()))
            raise _undeclared("column", name)

    def _is_heading(self, line: str, words: list[str]) -> bool:
        """Indentation alone does not tell: free-layout data may have none, and a column may be called RHS or NAME."""
        if line[0].isspace() and len(words) > 1 and self._section:
            return False
        word = words[0].upper()
        if len(words) == 1:
            expects_word = self._section in ("OBJSENSE", "OBJNAME")
            return word in _SECTIONS or word in _UNSUPPORTED or not (line[0].isspace() or expects_word)
        if word == "NAME":
            return "ROWS" not in self._seen
        return (word in _WITH_ARGUMENT or word in _UNSUPPORTED) and (len(words) == 2 or word == "CSECTION")

    def _begin(self, section: str, argument: str) -> None:
        if section == "QSECTION" and argument and argument != self._objective:
            section = "QCMATRIX"
        if section in _UNSUPPORTED:
            raise BadValue(f"{_UNSUPPORTED[section]} ({section}) are not supported")
        if section not in _SECTIONS:
            raise BadValue(f"the section {section!r:.40} is unknown")
        if section in self._seen or (section in _QUADRATIC and self._seen.intersection(_QUADRATIC)):
            raise BadValue(f"the section {section} repeats an earlier one")
        if section == "OBJNAME" and "ROWS" in self._seen:
            raise BadValue("OBJNAME must come before ROWS")
        self._seen.add(section)
        self._section, self._set_name, self._filled = section, None, set()
        if argument and section in ("OBJSENSE", "OBJNAME"):
            (self._sense if section == "OBJSENSE" else self._objective_name)([argument])

    def _sense(self, fields: list[str]) -> None:
        if len(fields) != 1 or fields[0].upper() not in _SENSES or self._maximize is not None:
            raise BadValue(f"OBJSENSE takes one word, MAX or MIN; got {' '.join(fields)!r:.40}")
        self._maximize = _SENSES[fields[0].upper()]

    def _objective_name(self, fields: list[str]) -> None:
        if len(fields) != 1 or self._objective is not None:
            raise BadValue("OBJNAME takes one name")
        self._objective = fields[0]

    def _row(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[2].startswith("$"):
            fields = fields[:2]
        if len(fields) != 2 or fields[0].upper() not in ("N", "E", "L", "G"):
            raise BadValue(f"a row needs a type, N, E, L or G, and a name; got {' '.join(fields)!r:.40}")
        kind, name = fields[0].upper(), fields[1]
        if name in self._rows:
            raise BadValue(f"the row {name!r} is declared twice")
        if kind == "N":
            self._objective = self._objective or name
            self._rows[name] = _OBJECTIVE if name == self._objective else _FREE
        else:
            self._rows[name] = len(self.row_names)
            self.row_names.append(name)
            self._copy["ROWS"].write(f" {kind} R{self._rows[name]}\n")

    def _entries(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1].strip("'\"").upper() == "MARKER" and fields[1] not in self._rows:
            marker = fields[2].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise BadValue(f"the marker {fields[2]} is not supported")
            self._integers = marker == "INTORG"
            return
        name = fields[0]
        if self._integers:
            raise BadValue(f"the variable {name!r} is integer; only continuous variables are supported")
        if name != self._column:
            if name in self.columns:
                raise BadValue(f"the column {name!r} appears again, after other columns")
            self.columns[name] = len(self.columns)
            self._column, self._filled = name, set()
        column, write = self.columns[name], self._copy["COLUMNS"].write
        for row, field in self._row_values(fields[1:]):
            value = coefficient(field)
            if row >= 0 and 0 < abs(value) <= TINY:
                self.tiny_entries[row, column] = value
            if row == _FREE or (row >= 0 and abs(value) <= TINY):
                row, value = _FREE, 0.0  # a zero in the free row, so that HiGHS still sees the column
            write(f" C{column} R{row} {plain(value)}\n")

    def _row_limits(self, fields: list[str]) -> None:
        if len(fields) > 3 and fields[3].startswith("$") and fields[3] not in self._rows:
            fields = fields[:3]
        named = len(fields) % 2
        for row, field in self._row_values(fields[named:]):
            value = coefficient(field) if row == _OBJECTIVE else limit(field)
            if row >= 0 or (row == _OBJECTIVE and self._section == "RHS"):
                self._copy[self._section].write(f" SET R{row} {plain(value)}\n")
        self._require_one_set(fields[0] if named else "")

    def _row_values(self, fields: list[str]) -> Iterator[tuple[int, str]]:
        for name, field in _pairs(fields, self._rows, "row"):
            if name in self._filled:
                raise BadValue(f"the row {name!r} is given a second value")
            self._filled.add(name)
            yield self._rows[name], field

    def _require_one_set(self, name: str) -> None:
        if self._set_name not in (None, name):
            raise BadValue(f"{self._section} has two sets, {self._set_name!r} and {name!r}; keep one")
        self._set_name = name

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = fields[0].upper(), *fields[1:]
        if kind in _DISCRETE:
            undeclared = next((field for field in rest[1::-1] if not is_number(field)), " ".join(rest))
            name = next((field for field in rest[1::-1] if field in self.columns), undeclared)
            raise BadValue(f"the variable {name!r} is {_DISCRETE[kind]}; only continuous variables are supported")
        if kind not in _SIDES:
            raise BadValue(f"the bound type {fields[0]!r:.40} is unknown")
        value = None
        if kind in ("LO", "UP", "FX"):
            value = limit(rest.pop()) if rest else None
        elif self._ends_in_unused_number(rest):
            rest.pop()
        if len(rest) not in (1, 2):
            raise BadValue("a bound needs a type, a set's name, a column and a value")
        name = rest[-1]
        if name not in self.columns:
            # HiGHS also needs a set's name before a new column. Without one, the line may have lost a field.
            if len(rest) == 1 or rest[0] in self.columns or "COLUMNS" not in self._seen:
                raise _undeclared("column", name)
            self._add_column(name)
        self._awaiting_bound.pop(name, None)
        self._require_one_set(rest[0] if len(rest) == 2 else "")
        for side in _SIDES[kind]:
            bound = value if value is not None else -math.inf if side == "L" else math.inf
            if self._bounds.setdefault((name, side), bound) != bound:
                raise BadValue(f"the variable {name!r} is given a second {'lower' if side == 'L' else 'upper'} bound")
            if bound == (math.inf if side == "L" else -math.inf):
                raise BadValue(f"no value of the variable {name!r} can meet the bound {bound}")

    def _ends_in_unused_number(self, fields: list[str]) -> bool:
        """Some writers give a value to FR, MI and PL bounds, which take none. A column's name may be a number too."""
        if len(fields) == 2:
            return is_number(fields[1]) and fields[0] in self.columns and fields[1] not in self.columns
        return len(fields) == 3 and is_number(fields[2])

    def _add_column(self, name: str) -> None:
        """As HiGHS does with a column that COLUMNS does not have: it comes last, with no cost and no entries."""
        self.columns[name] = len(self.columns)
        self.undeclared.append(name)
        self._copy["COLUMNS"].write(f" C{self.columns[name]} R{_FREE} 0\n")

    def _quadratic_entries(self, fields: list[str]) -> None:
        if "COLUMNS" in self._seen and "BOUNDS" not in self._seen:  # BOUNDS may yet name these columns
            for name in fields[:2] + [field for field in fields[3:4] if not field.startswith("$")]:
                if name not in self.columns:
                    self._add_column(name)
                    self._awaiting_bound[name] = self.line_number
        first = fields[0]
        if first not in self.columns:
            raise _undeclared("column", first)
        for second, field in _pairs(fields[1:], self.columns, "column"):
            if (first, second) in self._quadratic:
                raise BadValue(f"the entry for {first!r} and {second!r} is given twice")
            if self._section != "QMATRIX" and (second, first) in self._quadratic:
                raise BadValue(f"{self._section} takes one triangle, but {first!r} and {second!r} are in both")
            self._quadratic[first, second] = coefficient(field)

    def finish(self) -> None:
        """Make the checks that need the whole file, and complete the copy."""
        if not self.columns:
            raise BadValue("it has no variables")
        if "OBJSENSE" in self._seen and self._maximize is None:
            raise BadValue("OBJSENSE is followed by neither MAX nor MIN")
        if "OBJNAME" in self._seen and self._rows.get(self._objective or "") != _OBJECTIVE:
            raise BadValue(f"OBJNAME names {self._objective!r}, which is not a row of type N")
        self._finish_bounds()
        self._finish_quadratic()

    def _finish_bounds(self) -> None:
        for (name, side), bound in self._bounds.items():
            lower = self._bounds.get((name, "L"), 0.0)
            # A smaller miss is left to the `Box`, which knows the problem's size.
            is_crossed = (
                side == "U" and bound < lower and rounding.excess(lower, bound) > rounding.allowance(0.0, math.inf)
            )
            if is_crossed and (name, "L") not in self._bounds:
                raise BadValue(
                    f"the variable {name!r} has a negative upper bound and no lower bound, "
                    "which some programs take as 0 and others as -inf; add an MI or LO bound"
                )
            if is_crossed:
                raise BadValue(f"the variable {name!r} has its lower bound above its upper bound")
            self._copy["BOUNDS"].write(f" {'LO' if side == 'L' else 'UP'} SET C{self.columns[name]} {plain(bound)}\n")

    def _finish_quadratic(self) -> None:
        both_triangles = "QMATRIX" in self._seen
        for (first, second), value in self._quadratic.items():
            i, j = self.columns[first], self.columns[second]
            if both_triangles and not math.isclose(value, self._quadratic.get((second, first), 0.0), rel_tol=1e-12):
                raise BadValue(f"QMATRIX is not symmetric at {first!r} and {second!r}; for one triangle, use QUADOBJ")
            if both_triangles and i < j:
                continue
            if abs(value) > TINY:
                self._copy["QUADOBJ"].write(f" C{min(i, j)} C{max(i, j)} {plain(value)}\n")
            elif value:
                self.tiny_quadratic[max(i, j), min(i, j)] = value

    def write(self, stream: IO[str]) -> None:
        maximize = self._maximize_in_comment if self._maximize is None else self._maximize
        stream.write(f"NAME COPY\nOBJSENSE\n {'MAX' if maximize else 'MIN'}\n")
        for section, lines in self._copy.items():
            stream.write(f"{section}\n" + f" N R{_OBJECTIVE}\n N R{_FREE}\n" * (section == "ROWS"))
            stream.write(lines.getvalue())
            lines.close()
        stream.write("ENDATA\n")


def _pairs(fields: list[str], declared: dict[str, int], what: str) -> Iterator[tuple[str, str]]:
    """One or two names, each with its value. A $ in the second name's place starts a comment."""
    if len(fields) > 2 and fields[2].startswith("$") and fields[2] not in declared:
        fields = fields[:2]
    if len(fields) not in (2, 4):
        raise BadValue(f"expected a name, and then one or two {what}s, each with a value")
    for name, field in zip(fields[::2], fields[1::2], strict=True):
        if name not in declared:
            raise _undeclared(what, name)
        yield name, field


def _undeclared(what: str, name: str) -> BadValue:
    way_out = "; correct the name, or give it a cost of 0 in COLUMNS" if what == "column" else " in ROWS"
    return BadValue(f"the {what} {name!r} is not declared{way_out}")
