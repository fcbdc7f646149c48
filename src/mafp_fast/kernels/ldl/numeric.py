"""The factorisation. Short columns go first. Then, for each supernode S and the earlier ones J with rows in it:

    F = A[:, S] - sum_J L[:, J] D[J] L[S, J]',    then F = L[:, S] D[S] L[S, S]'.

Threads take tasks in order, and wait for an updater that another thread has not finished. Each sum keeps its order,
so the factor has the same bits on any number of threads.
"""

from ..linalg import lapack
from ..linalg.vectors import fill
from ..runtime.atomics import atomic_replace, atomic_write
from ..runtime.compiler import addressed, inline, kernel
from ..runtime.pointers import Pointer, Record, atomic_add, atomic_read, shift, yield_core
from .panels import subtract_columns
from .records import DISMISSED, NEXT_TICKET, PANEL_WIDTH, REPAIRED, TICKET_LIMIT, TICKETS_DONE, factor_at, is_border

# A pivot below the first share of its terms' magnitudes is lost to cancellation. It is raised to the second.
LOST_PIVOT, REPAIRED_PIVOT, LEAST_PIVOT = 1e-15, 1e-13, 1e-300
# A product with fewer multiplications than this is not worth a call to BLAS.
_LEAST_BLAS_PRODUCT = 300
# A panel is factorised this many columns at a time.
_BLOCK = 12
_SPINS_BEFORE_YIELDING = 2000
# A thread's scratch: BLAS's arguments, a block of L D, and a product.
_SCALED, PRODUCT = 16, 16 + PANEL_WIDTH**2


@inline
def _wait_for(counter: Pointer, value: int) -> None:
    spins = 0
    while atomic_read(counter) < value:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            yield_core()


@inline
def _update_by_column(
    panel: Pointer,
    stride: int,
    offsets: Pointer,
    sizes: Pointer,
    column: Pointer,
    pivot: float,
    rows: Pointer,
    count: int,
    stop: int,
) -> None:
    """`rows` are the column's from the first in the panel's columns, which end before `stop`."""
    j = 0
    while j < count and rows[j] < stop:
        factor, own = column[j] * pivot, offsets[rows[j]]
        if factor != 0.0:
            target = shift(panel, own * stride)
            sizes[own] += abs(factor * column[j])
            for i in range(j, count):
                target[offsets[rows[i]]] -= factor * column[i]
        j += 1


@kernel
def _update_by_panel(f: Record, s: int, updater: int, skipped: int, offsets: Pointer, scratch: Pointer) -> None:
    panel, stride = shift(f.panels, f.panel_start[s]), f.stride[s]
    source, source_stride = shift(f.panels, f.panel_start[updater] + skipped), f.stride[updater]
    rows, height = shift(f.rows, f.row_start[updater] + skipped), f.height[updater] - skipped
    pivots, width = shift(f.pivots, f.first[updater]), f.first[updater + 1] - f.first[updater]
    sizes, scaled, product = shift(f.sizes, f.first[s]), shift(scratch, _SCALED), shift(scratch, PRODUCT)
    relative, inside = shift(offsets, f.size), 0
    for i in range(height):
        relative[i] = offsets[rows[i]]
        inside += relative[i] < f.top[s]
    if width * inside * height < _LEAST_BLAS_PRODUCT:
        for j in range(inside):
            target = shift(panel, relative[j] * stride)
            for c in range(width):
                column = shift(source, c * source_stride)
                factor = column[j] * pivots[c]
                sizes[relative[j]] += abs(factor * column[j])
                for i in range(j, height):
                    target[relative[i]] -= factor * column[i]
        return
    fill(product, 0.0, inside)
    for c in range(width):
        column, own, pivot = shift(source, c * source_stride), shift(scaled, c * inside), pivots[c]
        for j in range(inside):
            own[j] = column[j] * pivot
            product[j] += abs(own[j] * column[j])
    for j in range(inside):
        sizes[relative[j]] += product[j]
    is_run = relative[height - 1] - relative[0] == height - 1
    out, out_stride = (shift(panel, relative[0] * (stride + 1)), stride + 0) if is_run else (product, height)
    lapack.subtract_outer(
        f.routines, scratch, out, out_stride, 1.0 * is_run, source, source_stride, scaled, height, inside, width
    )
    for j in range(0 if is_run else inside):
        target, column = shift(panel, relative[j] * stride), shift(product, j * height)
        for i in range(j, height):
            target[relative[i]] += column[i]


@inline
def _invert_pivot(f: Record, place: int, column: Pointer) -> float:
    """The column starts at the pivot, and is left with its inverse there."""
    pivot, sign, size = column[0], f.signs[f.order[place]], f.sizes[place]
    if not pivot * sign > LOST_PIVOT * size:
        pivot = sign * max(REPAIRED_PIVOT * size, abs(pivot), LEAST_PIVOT)
        atomic_add(shift(f.counters, REPAIRED), 1)
    f.pivots[place], column[0] = pivot, 1.0 / pivot
    return column[0]


@inline
def _finish_column(f: Record, place: int, column: Pointer, count: int) -> None:
    inverse = _invert_pivot(f, place, column)
    for i in range(1, count):
        column[i] *= inverse


@kernel
def _factor_panel(f: Record, s: int, scratch: Pointer) -> None:
    panel, stride, height = shift(f.panels, f.panel_start[s]), f.stride[s], f.height[s]
    first, width = f.first[s], f.top[s]
    sizes, scaled, pivots = shift(f.sizes, first), shift(scratch, _SCALED), shift(f.pivots, first)
    for low in range(0, width, _BLOCK):
        count = min(_BLOCK, width - low)
        if low:
            for c in range(low):
                for j in range(count):
                    scaled[c * count + j] = panel[c * stride + low + j] * pivots[c]
                    sizes[low + j] += abs(scaled[c * count + j] * panel[c * stride + low + j])
            corner = shift(panel, low * (stride + 1))
            lapack.subtract_outer(
                f.routines, scratch, corner, stride, 1.0, shift(panel, low), stride, scaled, height - low, count, low
            )
        for j in range(low, low + count):
            earlier, column = shift(panel, low * stride + j), shift(panel, j * (stride + 1))
            for c in range(j - low):
                scaled[c] = earlier[c * stride] * pivots[low + c]
                sizes[j] += abs(scaled[c] * earlier[c * stride])
            subtract_columns(column, earlier, stride, scaled, height - j, j - low)
            _finish_column(f, first + j, column, height - j)


@kernel
def _factor_short_columns(f: Record) -> None:
    """Load the matrix, and eliminate the short columns. Each subtracts its products from the later columns at once."""
    panels, sizes, values, places = f.panels, f.sizes, f.values, f.places
    starts, destinations = f.row_start, f.destinations
    fill(panels, 0.0, f.panel_size)
    fill(sizes, 0.0, f.size)
    for k in range(f.entries):
        panels[places[k]] += values[k]
    for s in range(f.short):
        column, rows, count = shift(panels, starts[s] + 1), shift(f.rows, starts[s] + 1), f.height[s] - 1
        inverse = _invert_pivot(f, s, shift(column, -1))
        for i in range(count):
            entry = column[i]
            column[i] = entry * inverse
            sizes[rows[i]] += abs(entry * column[i])
            for j in range(i + 1):
                panels[destinations[j]] -= entry * column[j]
            destinations = shift(destinations, i + 1)


@kernel
def _factor_supernode(f: Record, s: int, edition: int, offsets: Pointer, scratch: Pointer) -> None:
    panels, rows, firsts, panel = f.panels, f.rows, f.first, shift(f.panels, f.panel_start[s])
    stride, height, first, stop = f.stride[s], f.height[s], firsts[s], firsts[s + 1]
    own_rows, sizes = shift(rows, f.row_start[s]), shift(f.sizes, first)
    for i in range(height if f.update_start[s] < f.update_start[s + 1] else 0):
        offsets[own_rows[i]] = i
    for k in range(f.update_start[s], f.update_start[s + 1]):
        updater, skipped = f.updaters[k], f.update_rows[k]
        if f.threads > 1:
            _wait_for(shift(f.finished, updater), edition)
        if firsts[updater + 1] - firsts[updater] > 1:
            _update_by_panel(f, s, updater, skipped, offsets, scratch)
            continue
        column, theirs = shift(panels, f.panel_start[updater] + skipped), shift(rows, f.row_start[updater] + skipped)
        pivot, count = f.pivots[firsts[updater]], f.height[updater] - skipped
        _update_by_column(panel, stride, offsets, sizes, column, pivot, theirs, count, stop)
    if is_border(f, s):
        return
    if f.top[s] > 1:
        _factor_panel(f, s, scratch)
    else:
        for c in range(stop - first):
            _finish_column(f, first + c, shift(panel, c * stride), height)


@kernel
def _run_task(f: Record, ticket: int, thread: int) -> None:
    task, edition = ticket % f.tasks, ticket // f.tasks + 1
    offsets, scratch = shift(f.indices, thread * (f.size + f.tallest)), shift(f.scratch, thread * f.scratch_size)
    for turn in range(f.task_start[task], f.task_start[task + 1]):
        _factor_supernode(f, f.schedule[turn], edition, offsets, scratch)
        atomic_write(shift(f.finished, f.schedule[turn]), edition)
    atomic_add(shift(f.counters, TICKETS_DONE), 1)


@inline
def _take_task(f: Record, thread: int) -> bool:
    """Returns whether any was left to take."""
    ticket = atomic_read(shift(f.counters, NEXT_TICKET))
    if ticket >= atomic_read(shift(f.counters, TICKET_LIMIT)):
        return False
    if atomic_replace(shift(f.counters, NEXT_TICKET), ticket, ticket + 1):
        _run_task(f, ticket, thread)
    return True


@addressed("i8(i8, i8, i8)")
def factorise(factor: int, thread: int, budget: int) -> int:
    """Thread 0 begins a factorisation, or goes on with one, for about `budget` of work. It returns whether that is
    complete. Any other thread helps with every such call until it is dismissed."""
    f = factor_at(factor)
    if thread:
        spins = 0
        while not atomic_read(shift(f.counters, DISMISSED)):
            spins = 0 if _take_task(f, thread) else spins + 1
            if spins > _SPINS_BEFORE_YIELDING:
                yield_core()
        return 0
    limit, work = f.counters[TICKET_LIMIT], 0.0
    if limit % f.tasks == 0:
        f.counters[REPAIRED] = 0
        _factor_short_columns(f)
    while work == 0.0 or (work < budget and limit % f.tasks):
        limit, work = limit + 1, work + f.task_work[limit % f.tasks]
    atomic_write(shift(f.counters, TICKET_LIMIT), limit)
    while _take_task(f, 0):
        pass
    _wait_for(shift(f.counters, TICKETS_DONE), limit)
    return int(limit % f.tasks == 0)
