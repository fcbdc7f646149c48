"""The presolved and scaled program, in a part for each thread, and the way back to the model's items."""

import math
from typing import Any

import numpy as np

from .....checks import Floats, Indices
from .....kernels.interior_point import records
from .....kernels.interior_point.assembly import assemble
from .....kernels.interior_point.postsolve import explain_conflict, postsolve
from .....kernels.interior_point.presolve import KINDS, presolve
from .....kernels.runtime.structs import Instance
from .....linalg.blocks.pattern import BlockPattern
from .....linalg.team import Team
from .families import families_of
from .statement import Statement
from .structure import Structure

_ITEM_ARRAYS = "scales linear curvature lower upper weight product value residual stiffness pulls dense_start"
_SOLVE_ARRAYS = "importance point target remainder move polished"
_PAIR_ARRAYS = "slack dual pair_weight wanted slack_move dual_move"
_NO_SHAPES = np.zeros(0, dtype=np.int64)


class Part:
    """One worker's share. `items` are its stated items' numbers in the whole, and `record` will hold its iterate."""

    def __init__(self, statement: Statement, stated: Instance, items: Indices | slice, team: Instance) -> None:
        self.stated, self.items, conic = stated, items, statement.conic
        n, count = stated["variables"], stated["size"]
        stated.set(table_size=2 * (count - n) + 1)
        lengths = {"place lower_source upper_source origin ratio digest point": count, "locks gradient": n}
        stated.allocate({**lengths, "table": 2 * count + KINDS + 1})
        stated.allocate({"log_row log_variable log_side log_entry log_bound": 2 * count}, zeroed=False)
        presolve(stated.address)
        self.families = [] if conic is None else families_of(stated, statement.parameters[:, items], conic.losses)
        size, sides, capped = stated["kept"], stated["sides"], stated["capped"]
        nodes = sum(len(family.node_items) for family in self.families)
        self.entries = stated["entries"] + sum(len(family.rows) for family in self.families)
        self.record = record = Instance(
            records.PROGRAM, variables=stated["kept_variables"], size=size, team=team.address
        )
        record.set(**{name: stated[name] for name in ("first_link", "stop_link", "first_cone")})
        record.set(address=record.address, nodes=nodes, stride=size + nodes + 1, has_cones=statement.has_cones)
        record.allocate(
            {
                f"starts diagonal {_SOLVE_ARRAYS}": size + nodes + 1,
                "signs": size + nodes,
                "rows columns": size + self.entries,
                "values": size + self.entries + 1,
                _ITEM_ARRAYS: size,
                "item sign limit side_residual runs": sides + 1,
                "cap": capped,
                _PAIR_ARRAYS: sides + capped,
                "reduced": records.REDUCED,
            }
        )
        # Many solves use few of these, and memory that is never written costs no time.
        stride = record["stride"]
        spare = {
            "tolerances other_move level sizes is_pinned best": stride,
            "krylov": 2 * records.KRYLOV_STEPS * stride,
        }
        record.allocate({**spare, "other_slack_move other_dual_move": sides + capped}, zeroed=False)
        if self.families:
            self._attach_families(size + stated["entries"])
        else:
            record.set(diagonal=record["values"])

    def _attach_families(self, first: int) -> None:
        record = self.record
        record.set(family_count=len(self.families), families=[family.record.address for family in self.families])
        record["signs"][record["size"] :] = np.concatenate([family.node_signs for family in self.families])
        for family in self.families:
            own = slice(first, first := first + len(family.rows))
            record["rows"][own], record["columns"][own] = family.rows, family.columns
            family.attach(record["values"][own])

    def flat_items(self) -> tuple[Any, int, int]:
        """The items without curvature; and how many of them are free variables, and how many are equations.

        A row has the curvature of a free variable that it alone reads, such as cvxpy's residual of a least-squares row.
        """
        record, n = self.record, self.record["variables"]
        lower, upper, weight, is_flat = record["lower"], record["upper"], record["weight"], record["curvature"] == 0.0
        is_free = (lower[:n] == -math.inf) & (upper[:n] == math.inf) & (weight[:n] == 0.0)
        if (is_residual := is_free & ~is_flat[:n]).any():
            rows, columns = (record[name][len(lower) :][: self.stated["entries"]] for name in ("rows", "columns"))
            is_residual = np.pad(is_residual, (0, len(lower) - n)) & (np.bincount(columns, minlength=len(lower)) == 1)
            is_flat[rows[is_residual[columns]]] = False
        equations = is_flat[n:] & (lower[n:] == upper[n:]) & (weight[n:] == math.inf)
        free = int(np.count_nonzero((is_flat[:n] & is_free)[: record["first_link"]]))
        is_flat = np.pad(is_flat, (0, record["nodes"])) if self.families else is_flat
        return is_flat, free, int(np.count_nonzero(equations[record["stop_link"] - n : record["first_cone"] - n]))

    def pattern(self, waits: Any, shapes: Indices) -> BlockPattern:
        record, links = self.record, np.arange(self.record["first_link"], self.record["stop_link"])
        block = slot = _NO_SHAPES
        if len(shapes):
            origin = self.stated["origin"][: record["size"]]
            block, slot = self.stated["block"][origin], self.stated["slot"][origin]
            slot[links] = np.arange(len(links))
            if record["nodes"]:
                items = np.concatenate([family.node_items for family in self.families])
                block, slot = np.append(block, block[items]), np.append(slot, slot[items] + (slot.max() + 1))
        return BlockPattern(record["rows"], record["columns"], record["signs"], waits, links, block, slot, shapes)

    def stated_point(self, name: str) -> Floats:
        reduced = self.record[name][: self.record["size"]] * self.record["scales"]
        postsolve(self.stated.address, reduced, not self.record["has_cones"])
        return self.stated["point"]


class Program:
    """Without a structure it is one part, with no links. All ranks make it, and call its methods, together."""

    def __init__(self, statement: Statement, structure: Structure | None) -> None:
        self.statement, self.structure, model = statement, structure, statement.model
        shares = [] if structure is None else structure.shares()
        self.team = team = Team(model.comm, model.pool, max(len(shares), 1))

        def part(thread: int) -> Part:
            if structure is not None and (team.threads > 1 or structure.shares_out_x):
                return Part(statement, *structure.part(shares[thread], with_links=thread == 0), team.records[thread])
            stated = statement.record(statement.table.copy())
            if structure is None:
                stated.allocate({"block": statement.size})
            else:
                stated.set(block=structure.stated["block"], slot=structure.stated["slot"])
            return Part(statement, stated, slice(None), team.records[0])

        self.parts = parts = team.each(part)
        self.first = parts[0].record  # its numbers are those of all parts
        self.set(blocks=1 if structure is None else model.comm.total(structure.blocks)[0])
        assemble.load()
        team.together(lambda thread: assemble(parts[thread].stated.address, parts[thread].record.address))
        if statement.has_cones:
            (degree,) = model.comm.total(sum(family.degree for part in parts for family in part.families))
            self.set(all_pairs=self.first["all_pairs"] + degree, is_quadratic=True)
        self.size, self.entries = model.comm.total(sum(p.record["size"] for p in parts), sum(p.entries for p in parts))

    def set(self, **numbers: Any) -> None:
        for part in self.parts:
            part.record.set(**numbers)

    def patterns(self) -> list[BlockPattern]:
        """Equations and free variables have only a tiny proximal weight on the diagonal, and lose digits as pivots.

        So whichever kind there is more of waits for the other side of the system, which gives the normal equations of
        the primal or of the dual. Cones have larger weights, and most of them need no such order.
        """
        shapes = _NO_SHAPES if self.structure is None else self.structure.shapes
        families = [family for part in self.parts for family in part.families]
        if families and not any(family.needs_stable_order for family in families):
            waits = [np.zeros(len(part.record["signs"]), bool) for part in self.parts]
        else:
            flat, free, equations = zip(*self.team.each(lambda thread: self.parts[thread].flat_items()), strict=True)
            sign = 1.0 if sum(free) > sum(equations) else -1.0
            waits = [own & (part.record["signs"] == sign) for part, own in zip(self.parts, flat, strict=True)]
        return self.team.each(lambda thread: self.parts[thread].pattern(waits[thread], shapes))

    def _joined(self, of_parts: list[Floats]) -> Floats:
        """A value for each stated item. The first part has the last word on the links."""
        point = np.zeros(self.statement.size)
        for part, values in zip(self.parts[::-1], of_parts[::-1], strict=True):
            point[part.items] = values
        return point if self.structure is None else self.structure.joined(point)

    def stated_point(self, name: str) -> Floats:
        """x and the rows' multipliers, for the point of this name in the records."""
        point = self._joined(self.team.each(lambda thread: self.parts[thread].stated_point(name)))
        self.statement.move_into_domain(point)
        return point

    def is_finite(self) -> bool:
        return not self.team.comm.largest(not all(np.isfinite(part.record["point"]).all() for part in self.parts))[0]

    def conflict(self) -> Floats | None:
        """A Farkas certificate over the stated items, if presolve has met a row that cannot hold."""
        if not self.team.comm.largest(any(part.stated["conflict"] for part in self.parts))[0]:
            return None
        for part in self.parts:
            explain_conflict(part.stated.address)
        return self._joined([part.stated["point"] for part in self.parts])
