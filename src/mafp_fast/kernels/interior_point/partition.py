"""The blocks and links of a stated program, and a worker's part of it."""

from ..runtime.compiler import entry
from ..runtime.pointers import Array
from .records import LINK, stated_at


@entry("void(i8, I, I, I)")
def count_readers(stated: int, readers: Array, last: Array, seen: Array) -> None:
    """Count the agents whose rows read each variable, and the variables that each agent's rows read."""
    p = stated_at(stated)
    starts, columns = p.starts, p.columns
    for row in range(p.variables, p.size):
        agent = p.holder[row]
        for k in range(starts[row], starts[row + 1] if agent >= 0 else 0):
            if last[columns[k]] != agent:
                last[columns[k]] = agent
                readers[columns[k]] += 1
                seen[agent] += 1


@entry("void(i8, V, V, V)")
def choose_homes(stated: int, claims: Array, best: Array, homes: Array) -> None:
    """A variable's home is the agent with the highest claim among those whose rows read it."""
    p = stated_at(stated)
    starts, columns = p.starts, p.columns
    for row in range(p.variables, p.size):
        agent = p.holder[row]
        for k in range(starts[row], starts[row + 1] if agent >= 0 else 0):
            if claims[agent] > best[columns[k]]:
                best[columns[k]], homes[columns[k]] = claims[agent], agent


@entry("void(i8, i8)")
def place_rows(stated: int, first_agent: int) -> None:
    """A row lies in its variables' block, or if it reads links alone in its agent's. One in two blocks is a link."""
    p = stated_at(stated)
    starts, columns, block = p.starts, p.columns, p.block
    for row in range(p.variables, p.size):
        own, is_link = LINK, block[row] == LINK
        for k in range(starts[row], starts[row] if is_link else starts[row + 1]):
            other = block[columns[k]]
            if other != LINK and other != own:
                is_link, own = own != LINK, other
                if is_link:
                    break
        block[row] = LINK if is_link else own if own != LINK else first_agent + max(p.holder[row], 0)


@entry("void(i8, V)")
def mark_read(stated: int, marks: Array) -> None:
    """Set 1 for the variables that P or a row other than a link reads."""
    p = stated_at(stated)
    for i in range(p.size):
        if i < p.variables or p.block[i] != LINK:
            for k in range(p.starts[i], p.starts[i + 1]):
                marks[p.columns[k]] = 1.0


@entry("void(i8, I, I, I, I)")
def measure_blocks(stated: int, variables: Array, items: Array, entries: Array, touches: Array) -> None:
    """Give the items their slots. Count each block's variables, items, entries, and entries that join it to links."""
    p = stated_at(stated)
    starts, columns, block = p.starts, p.columns, p.block
    for i in range(p.size):
        own = block[i]
        if own >= 0:
            p.slot[i], to_links = items[own], 0
            for k in range(starts[i], starts[i + 1]):
                to_links += block[columns[k]] == LINK
            variables[own], items[own] = variables[own] + (i < p.variables), items[own] + 1
            entries[own], touches[own] = entries[own] + starts[i + 1] - starts[i], touches[own] + to_links
        elif own == LINK and i >= p.variables:
            for k in range(starts[i], starts[i + 1]):
                other = block[columns[k]]
                if other >= 0:
                    entries[other], touches[other] = entries[other] + 1, touches[other] + 1


@entry("UniTuple(i8, 3)(i8, i8, i8, I)")
def list_part(stated: int, first_block: int, stop_block: int, items: Array) -> tuple[int, int, int]:
    """List the links and the items of these blocks. Returns how many are variables, how many all, and their entries."""
    p, count, variables, entries = stated_at(stated), 0, 0, 0
    for i in range(p.size):
        if p.block[i] == LINK or first_block <= p.block[i] < stop_block:
            items[count], count, variables = i, count + 1, variables + (i < p.variables)
            entries += p.starts[i + 1] - p.starts[i]
    return variables, count, entries


@entry("void(i8, i8, I, I, b1)")
def copy_part(stated: int, part: int, items: Array, numbers: Array, with_links: bool) -> None:
    """`numbers` holds -1 for each variable. Entries between two links are copied only `with_links`."""
    whole, p, end = stated_at(stated), stated_at(part), 0
    columns, values, own_columns, own_values, block = whole.columns, whole.values, p.columns, p.values, whole.block
    for j in range(p.variables):
        numbers[items[j]], p.linear[j], p.column_scales[j] = j, whole.linear[items[j]], whole.column_scales[items[j]]
    for place in range(p.size):
        i = items[place]
        p.lower[place], p.upper[place], p.weight[place] = whole.lower[i], whole.upper[i], whole.weight[i]
        p.curvature[place], p.block[place], p.slot[place] = whole.curvature[i], block[i], whole.slot[i]
        p.cone[place], p.cone_size[place] = whole.cone[i], whole.cone_size[i]
        takes_all = with_links or block[i] != LINK
        for k in range(whole.starts[i], whole.starts[i + 1]):
            j = columns[k]
            if numbers[j] >= 0 and (takes_all or block[j] != LINK):
                own_columns[end], own_values[end] = numbers[j], values[k]
                end += 1
        p.starts[place + 1] = end
