"""Agents are sorted into batches of like pieces, and every size and value is checked once."""

import itertools
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from .. import checks
from ..agents import Agent, Agents
from ..checks import BadType, BadValue, Indices, InputError
from ..linalg.segments import filled, offsets, ranges
from ..readonly import lazy
from ..stacks import Stack
from .batches import CONSTRAINT, NONSMOOTH, ROLES, SMOOTH, Batch, DualShape
from .totals import Contributors, Totals, add_contributors, add_single_contributors

# About as many vectors over all the variables as the leanest solve holds.
_LEAST_VECTORS = 16
_INDEX = np.dtype(np.int64)
_NO_INDICES = np.zeros(0, _INDEX)
_GROUPS = (Agent, Agents)
_LEAST_RUN = 8  # fewer like agents are faster one by one
_WRAPPERS = {SMOOTH: "Smooth", NONSMOOTH: "Nonsmooth", CONSTRAINT: "Operator"}


_Members = tuple[list[int], list[int], list[Any]]  # the agents, slots and cores of a batch


def _advice(given: Any, role: str) -> str:
    """What was probably meant by something that cannot fill this role."""
    if isinstance(given, type):
        return f"; write {given.__name__}(...)" if hasattr(given, "_roles") else ""
    if roles := getattr(given.piece_type if isinstance(given, Stack) else given, "_roles", ()):
        if role == CONSTRAINT and NONSMOOTH in roles:
            return "; pass it as nonsmooth, or wrap a term in Prox to keep x at its minimisers"
        if role == NONSMOOTH and CONSTRAINT in roles:
            return "; pass it as constraint, or wrap a set in Indicator"
        return f"; pass it as {roles[0]}"
    if isinstance(given, list | tuple) and role != CONSTRAINT:
        return "; for a second cost of one kind, add an agent"
    return f"; wrap a function in {_WRAPPERS[role]}" if callable(given) else ""


def _core_of(piece: Any, role: str) -> tuple[Any, tuple[str, str, DualShape]]:
    """What the kernels run for a piece; and its role, name and dual's shape as its user knows them."""
    if isinstance(piece, Stack):
        core, shown = piece, piece.piece_type
    elif hasattr(type(piece), "_roles"):
        piece._raise_fault()
        core, shown = piece._core(), type(piece)
    else:
        raise BadType(
            f"got {piece.__name__ + ' uncalled' if isinstance(piece, type) else type(piece).__name__}, "
            f"which is not a piece{_advice(piece, role)}"
        )
    if shown._overrides:
        raise shown._override_refusal()
    if role not in (shown if isinstance(piece, Stack) else piece)._roles:
        raise BadType(f"{shown.__name__} cannot serve as {role}{_advice(piece, role)}")
    if "_wrapped" in vars(piece):
        inner = core.piece_type if isinstance(core, Stack) else type(piece._wrapped)
        return core, (role, f"{shown.__name__}({inner.__name__})", shown._dual_shape)
    return core, (role, shown.__name__, shown._dual_shape)


def _form(group: Any) -> Any:
    """Consecutive single agents with one form are added together."""
    if type(group) is not Agent:
        return None
    constraint = group.constraint
    kinds = tuple(map(type, constraint)) if isinstance(constraint, list) else type(constraint)
    others = type(group.support), type(group.contribution), type(group.private) is int and group.private > 0
    return type(group.smooth), type(group.nonsmooth), kinds, others


def _plain_supports(supports: list[Any]) -> tuple[Indices, Indices] | None:
    """Joined, and their sizes; or None, unless all are vectors of rising indices."""
    if type(supports[0]) is not np.ndarray or set(map(attrgetter("ndim", "dtype"), supports)) != {(1, _INDEX)}:
        return None
    joined, sizes = np.concatenate(supports), np.fromiter(map(len, supports), np.int64, len(supports))
    return (joined, sizes) if checks.are_below(joined, checks.MAX_DIM) and checks.rise(joined, offsets(sizes)) else None


class Assembly:
    """Checked agents. Agent i owns the slots from `first_slots[i]`: smooth, nonsmooth, then its constraints.

    There are `dim` variables: the `shared` ones of x, and then each agent's own, from its entry in `own_starts`.
    `as_piece` converts another library's constraint to a piece, and returns anything else as it is.
    Where the agents stand for pieces that hold others, `held_by` gives each one's place, for messages.
    """

    dim: int
    sizes: Indices
    supports: Indices
    support_starts: Indices

    def __init__(
        self,
        groups: Iterable[Any],
        dim: int | None,
        *,
        names_agents: bool = True,
        as_piece: Callable[[Any], Any] = lambda constraint: constraint,
        held_by: Callable[[int], str] | None = None,
        may_be_empty: bool = False,
    ) -> None:
        self.batches: list[Batch] = []
        self._as_piece = as_piece
        self._names_agents = names_agents
        self._singles: dict[tuple[Any, str, str, DualShape], _Members] = {}
        # The same lists, by a piece's type and role and then by its core's type, so that a type is checked once.
        self._accepted: dict[tuple[type, str], dict[type, _Members]] = {}
        self._supports: list[Indices] = []
        self._owners: list[tuple[int, int, Any]] = []  # of each group with own variables: first agent, count, private
        self._contributors: list[Contributors] = []
        self._may_be_empty = may_be_empty
        self.count = self._slot_count = 0
        # For each group: its agents, constraints each, whether they are averaged, and support sizes or -1.
        shapes, groups = [], list(groups)
        for form, like in itertools.groupby(groups, _form) if len(groups) > _LEAST_RUN else [(None, groups)]:
            run = list(like)
            if form is not None and len(run) > _LEAST_RUN:
                shapes.append(self._add(run.pop(0)))  # which checks their pieces' types
                if (shape := self._add_like_the_last(run)) is not None:
                    shapes.append(shape)
                    continue
            shapes += map(self._add, run)
        counts, constraints, averaged, support_sizes, widths = zip(*shapes, strict=True) if shapes else [()] * 5
        self.constraint_counts, self.averaged = np.array(constraints, np.int64), np.array(averaged, bool)
        if any(count != 1 for count in counts):
            self.constraint_counts, self.averaged = self.constraint_counts.repeat(counts), self.averaged.repeat(counts)
        self.first_slots = offsets(self.constraint_counts + 2)
        self.batches += [Batch(*key, *members) for key, members in self._singles.items()]
        self.private: Indices | None = None  # for each agent, if any has variables of its own
        if self._owners:
            self.private = np.zeros(self.count, dtype=np.int64)
            for first, count, private in self._owners:
                self.private[first : first + count] = private
        self._place_variables(dim, support_sizes, [width for width in widths if width is not None])
        self.shared = self.dim
        if self.private is not None:
            self._append_own_variables(self.private)
        for batch in self.batches:
            batch.sizes, batch.support_starts = self.sizes[batch.agents], self.support_starts[batch.agents]
            batch.supports, batch.names_agents, batch.held_by = self.supports, names_agents, held_by
            if not self.has_supports:
                batch.sees_everything = True
            batch.check()
        del self._singles, self._accepted, self._supports

    @lazy
    def own_starts(self) -> Indices:
        return filled(self.count + 1, self.shared) if self.private is None else self.shared + offsets(self.private)

    @lazy
    def totals(self) -> Totals:
        return Totals(self._contributors, self.shared, self.own_starts)

    def _append_own_variables(self, private: Indices) -> None:
        """Each agent's support gains its own variables. Those that see all of x share one."""
        self.dim = self.shared + int(private.sum())
        if self.dim > checks.MAX_DIM:
            raise BadValue(f"x and the agents' own variables number {self.dim}; the limit is {checks.MAX_DIM}")
        checks.require_memory(_LEAST_VECTORS * self.dim, f"a problem with {self.dim:,} variables", "Check private.")
        sees_all = self.support_starts < 0
        stated = np.where(sees_all, 0, self.sizes)
        starts = offsets(stated + private)
        supports = np.empty(starts[-1] + self.shared, dtype=np.int64)
        supports[ranges(starts[:-1], stated)] = self.supports
        supports[ranges(starts[:-1] + stated, private)] = np.arange(self.shared, self.dim)
        supports[starts[-1] :] = np.arange(self.shared)
        self.supports, self.sizes = supports, self.sizes + private
        self.support_starts = np.where(sees_all, starts[-1], starts[:-1])
        self.totals  # noqa: B018 - making them checks the contributions against dim

    def _place_variables(self, dim: int | None, support_sizes: Any, widths: list[int]) -> None:
        """Find the number of variables, and those that each agent sees."""
        self.has_supports = bool(self._supports)
        if not self.has_supports:
            self.supports, self.support_starts = _NO_INDICES, filled(self.count, -1)
            self.dim = self._infer_dim(dim, widths)
            self.sizes = filled(self.count, self.dim)
            return
        # A single agent's size is a tuple of one, and numpy joins many of those slowly.
        are_single = all(type(own) is tuple for own in support_sizes)
        sizes = np.array([own[0] for own in support_sizes]) if are_single else np.concatenate(support_sizes)
        self.supports = np.concatenate(self._supports)
        ends = offsets(np.maximum(sizes, 0))
        self.support_starts = np.where(sizes < 0, -1, ends[:-1])
        self.dim = self._infer_dim(dim, widths)
        self.sizes = np.where(sizes < 0, self.dim, sizes)
        if np.count_nonzero(beyond := self.supports >= self.dim):
            place = int(np.argmax(beyond))
            agent = np.searchsorted(ends, place, side="right") - 1
            raise BadValue(f"agent {agent}: support index {self.supports[place]} is out of range for dim {self.dim}")

    def _add(self, group: Any) -> tuple[int, int, bool, Any, int | None]:
        if not isinstance(group, _GROUPS):
            raise BadType(f"agent {self.count} must be an Agent or Agents; got {type(group).__name__}")
        pieces = group._pieces()
        count = len(group) if isinstance(group, Agents) else 1
        averaged = isinstance(group.constraint, list) and len(pieces) > 2
        for place, piece in enumerate(pieces):
            if piece is None:
                continue
            role = ROLES[place] if place < 2 else CONSTRAINT
            if isinstance(group, Agents):
                core, label = self._checked_core(piece, role, may_be_stack=True)
                self._add_many(group, core, label, self._slot_count + place + len(pieces) * np.arange(count))
            else:
                core = self._add_single(piece, role, self._slot_count + place)
            averaged = averaged or (not isinstance(core, Stack) and core._is_list)
        has_own = self._add_own_variables(group, count)
        sizes = self._add_support(group, has_own)
        self.count += count
        self._slot_count += count * len(pieces)
        return count, len(pieces) - 2, averaged, sizes, group._dim if isinstance(group, Agents) else None

    def _add_like_the_last(self, agents: list[Any]) -> tuple[int, int, bool, Any, None] | None:
        """As `_add` for each, by array operations. Returns None, with nothing added, if any needs a closer look."""
        first, count, example = self.count, len(agents), agents[0]
        private, supports = (list(map(attrgetter(name), agents)) for name in ("private", "support"))
        if set(map(type, private)) != {int} or min(private) < 0:
            return None
        sizes = filled(count, 0 if private[0] else -1)
        plain = (_NO_INDICES, sizes) if example.support is None else _plain_supports(supports)
        if max(private) > checks.MAX_DIM or plain is None or (places := self._accepted_cores(agents)) is None:
            return None
        width = len(example._pieces())
        for place, members, cores in places:
            members[0].extend(range(first, first + count))
            members[1].extend(range(self._slot_count + place, self._slot_count + count * width, width))
            members[2].extend(cores)
        if example.contribution is not None:
            add_single_contributors(self._contributors, first, private, [agent.contribution for agent in agents])
        if private[0]:
            self._owners.append((first, count, private))
        if private[0] or example.support is not None:
            self._supports.append(plain[0])
        self.count, self._slot_count = first + count, self._slot_count + count * width
        averaged = (isinstance(example.constraint, list) and width > 2) or any(own[2][0]._is_list for own in places)
        return count, width - 2, averaged, plain[1], None

    def _accepted_cores(self, agents: list[Any]) -> list[tuple[int, _Members, list[Any]]] | None:
        """For each place in these like agents that holds a piece, the batch that it joins and every agent's core."""
        places: list[tuple[int, _Members, list[Any]]] = []
        for place, pieces in enumerate(zip(*map(Agent._pieces, agents), strict=True)):
            if pieces[0] is None:
                continue
            by_core = self._accepted.get((kind := type(pieces[0]), ROLES[min(place, 2)]))
            if by_core is None or any(map(attrgetter("_fault"), pieces)):
                return None
            cores = list(map(kind._core, pieces))
            members = by_core.get(type(cores[0]))
            # A batch lists its pieces by agent, so it cannot take two places one after the other.
            if members is None or len(set(map(type, cores))) > 1 or any(members is own[1] for own in places):
                return None
            places.append((place, members, cores))
        return places

    def _checked_core(self, piece: Any, role: str, *, may_be_stack: bool) -> tuple[Any, tuple[str, str, DualShape]]:
        try:
            core, label = _core_of(self._as_piece(piece) if role == CONSTRAINT else piece, role)
            if isinstance(core, Stack) and not may_be_stack:
                raise BadType("a stack of pieces belongs in Agents, not in one Agent")
        except InputError as error:
            raise error.within(f"agent {self.count}, {role}" if self._names_agents else "") from None
        return core, label

    def _add_single(self, piece: Any, role: str, slot: int) -> Any:
        """Returns its core."""
        by_core = self._accepted.get((type(piece), role))
        if by_core is None or piece._fault is not None or not (members := by_core.get(type(core := piece._core()))):
            core, label = self._checked_core(piece, role, may_be_stack=False)
            members = self._singles.setdefault((type(core), *label), ([], [], []))
            # The role and name of a piece that holds another depend on that one.
            if hasattr(piece, "_roles") and not piece._inner_arguments:
                self._accepted.setdefault((type(piece), role), {})[type(core)] = members
        members[0].append(self.count)
        members[1].append(slot)
        members[2].append(core)
        return core

    def _add_many(self, group: Agents, core: Any, label: tuple[str, str, DualShape], slots: Indices) -> None:
        if not len(group):
            return
        agents = self.count + np.arange(len(group))
        if not isinstance(core, Stack):
            stack = core._repeated(len(group))
            if stack is None:
                self.batches.append(Batch(type(core), *label, agents, slots, [core] * len(group)))
                return
            core = stack
        batch = Batch(core.piece_type._stacked(), *label, agents, slots, [])
        batch.read_stack(core, group._indptr, group._indices)
        self.batches.append(batch)

    def _add_own_variables(self, group: Agent | Agents, count: int) -> bool:
        """Returns whether it has any."""
        if type(group.private) is int and not group.private and group.contribution is None:
            return False
        try:
            private = checks.count(group.private, "private", 0)
        except InputError as error:
            raise error.within(f"agent {self.count}") from None
        if group.contribution is not None:
            members = count if isinstance(group, Agents) else None
            add_contributors(self._contributors, self.count, members, private, group.contribution)
        if private:
            self._owners.append((self.count, count, private))
        return private > 0

    def _add_support(self, group: Agent | Agents, has_own: bool) -> Any:
        if has_own and group.support is None:
            self._supports.append(_NO_INDICES)
            return np.zeros(len(group), dtype=np.int64) if isinstance(group, Agents) else (0,)
        if isinstance(group, Agents):
            if group._indptr is None or group._indices is None:
                return np.full(len(group), -1)
            self._supports.append(group._indices)
            return np.diff(group._indptr)
        if group.support is None:
            return (-1,)
        self._supports.append(support := self._checked_support(group.support))
        return (len(support),)

    def _checked_support(self, given: Any) -> Indices:
        support = checks.index_array(given, f"agent {self.count}: support")
        if support.ndim > 2 or (support.ndim == 2 and 1 not in support.shape):
            raise BadValue(f"agent {self.count}: support must be a vector of indices, but has shape {support.shape}")
        support = support.reshape(-1)
        if np.count_nonzero(support[1:] <= support[:-1]) and len(np.unique(support)) < len(support):
            raise BadValue(f"agent {self.count}: support repeats an index")
        return support

    def _infer_dim(self, dim: int | None, widths: list[int]) -> int:
        if dim is None:
            widths_of_totals = [own.height for own in self._contributors if own.to is None]
            dim = (widths or widths_of_totals or [self._first_stated_size()])[0]
        dim = checks.count(dim, "dim", 0 if self._owners or self._may_be_empty else 1)
        if dim > checks.MAX_DIM:
            raise BadValue(f"dim is {dim}; the limit is {checks.MAX_DIM}")
        if any(width != dim for width in widths):
            raise BadValue(f"sparse stacks have {sorted(set(widths))} columns, but the problem has {dim} variables")
        checks.require_memory(_LEAST_VECTORS * dim, f"a problem with {dim:,} variables", "Check dim.")
        return dim

    def _first_stated_size(self) -> int:
        first_slot, size = self._slot_count, -1
        for batch in self.batches:
            for _, stated in batch.stated_sizes if batch.slots[0] < first_slot else ():
                fixes = stated >= 0
                if self.has_supports:
                    fixes &= self.support_starts[batch.agents] < 0
                if fixes[first := fixes.argmax()] and batch.slots[first] < first_slot:
                    first_slot, size = batch.slots[first], int(stated[first])
        if size < 0:
            raise BadValue("no piece fixes the number of variables; pass dim")
        return size
