"""The factorisation and its solves. All workers call them together, as they would call those of one sparse factor."""

from ..ldl.records import factor_at
from ..ldl.triangular import backward, forward
from ..linalg.team import agree, collect, spread
from ..linalg.vectors import fill, gather, scatter
from ..runtime.compiler import addressed, inline
from ..runtime.pointers import Record, call_address, doubles
from .lanes import backward_group, factorise_group, forward_group
from .records import GROUPS, REST, REST_DONE, SCHUR, group_at, system_at


@inline
def _is_done_everywhere(b: Record, is_done: bool) -> bool:
    b.flag[0] = not is_done
    if b.may_pause:
        agree(b.team, b.flag, 0, 1)
    return b.flag[0] == 0.0


@inline
def _factorise_sparse(b: Record, factor: int, budget: int) -> bool:
    """Returns whether it is complete."""
    while factor and not call_address(b.factorise_sparse, (factor, 0, budget)):
        if b.may_pause:
            return False
    return True


@addressed("i8(i8, i8, i8)")
def factorise(system: int, _thread: int, budget: int) -> int:
    """Begin, or go on for about `budget` of work. Returns whether it is complete, which is the same on all workers."""
    b = system_at(system)
    values, schur = b.values, b.schur_values
    if b.stage == GROUPS:
        fill(schur, 0.0, b.schur_entries)
        for k in range(b.direct_count):
            schur[b.direct_places[k]] += values[b.direct_sources[k]]
        for group in range(b.group_count):
            factorise_group(group_at(b.groups[group]), values, schur)
        gather(b.rest_values, values, b.rest_sources, b.rest_entries)
        b.stage = REST
    if b.stage != SCHUR:
        if b.stage == REST and _factorise_sparse(b, b.rest, budget):
            b.stage = REST_DONE
        if not _is_done_everywhere(b, b.stage == REST_DONE):
            return 0
        for k in range(b.panel_count):
            schur[b.panel_places[k]] += factor_at(b.rest).panels[b.panel_sources[k]]
        collect(b.team, schur, b.schur_entries)
        b.stage = SCHUR
    if not _is_done_everywhere(b, _factorise_sparse(b, b.schur, budget)):
        return 0
    b.stage = GROUPS
    return 1


@addressed("i8(i8, i8, i8)")
def solve(system: int, target_address: int, solution_address: int) -> int:
    """The two vectors may be the same, and have room for one more entry.

    A link's target is the sum of the workers' entries for it, and all of them get its solution.
    """
    b, target, solution = system_at(system), doubles(target_address), doubles(solution_address)
    links, rest, target[b.size] = b.link_vector, factor_at(b.rest), 0.0
    gather(links, target, b.links, b.link_count)
    for group in range(b.group_count):
        forward_group(group_at(b.groups[group]), target, links)
    if b.rest:
        gather(rest.vector, target, b.rest_nodes, rest.size)
        forward(rest)
        for k in range(b.border_count):
            links[b.border_links[k]] += rest.vector[b.border_places[k]]
    collect(b.team, links, b.link_count)
    if b.schur:
        schur = factor_at(b.schur)
        gather(schur.vector, links, schur.order, schur.size)
        forward(schur)
        backward(schur)
        scatter(links, schur.order, schur.vector, schur.size)
    spread(b.team, links, b.link_count)
    if b.rest:
        for k in range(b.border_count):
            rest.vector[b.border_places[k]] = links[b.border_links[k]]
        backward(rest)
        scatter(solution, b.rest_nodes, rest.vector, rest.size)
    for group in range(b.group_count - 1, -1, -1):
        backward_group(group_at(b.groups[group]), links, solution)
    scatter(solution, b.links, links, b.link_count)
    return 0
