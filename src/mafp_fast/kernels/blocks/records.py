"""The records of the block factorisation."""

from ..runtime.structs import Struct

# A group of like blocks, in `packs` of LANES. Its template has `inner` nodes that are eliminated, in this order, and
# then `border` links. Column j of its factor runs from `starts[j]`: the diagonal, and then the entries in `rows`.
# The product of each pair of a column's entries goes to the next of the `destinations`, if the earlier of the two is
# among its first `reach`. Those destinations that lie in the border are listed once each in `reached`.
# The products within the border of `long` columns are left to BLAS. Each has its `panel_places` in the `panel`, those
# of the `long_positive` pivots first, and the result is summed in `gram`.
# Entry e of the template lies at `positions[e]` in that pattern. By pack and lane, its value is at `sources` in the
# matrix's values, and a node's at `nodes` in a vector. What a block lacks points at a 0 behind the last.
# Packs add up their shares of the border in `work` and `vector`. The sums go to `places` in the Schur complement and
# to `links` in its vector: after the last pack, or if each block `has_own_links`, after every pack and by lane.
GROUP = Struct(
    integers="inner border entries packs has_own_links long long_positive reached_count",
    ints="starts rows destinations positions sources nodes places links reach reached panel_places",
    longs="routines",
    doubles="signs work sizes factors vector solutions panel gram words",
)
group_at = GROUP.at

# One worker's part of the system. `links` are the links' nodes.
# Blocks in no group make one sparse matrix, with the FACTOR record `rest`. Its values come from `rest_sources`. In its
# order of elimination, `rest_nodes` are its nodes, and its border is at `border_places`, for the links `border_links`.
# The Schur complement gets the matrix's entries between links from `direct_sources` at `direct_places`, and those in
# the rest's panels from `panel_sources` at `panel_places`. The leader has its FACTOR record, `schur`.
# Both factors may pause. If they take long enough for that, `may_pause` is set on all workers.
SYSTEM = Struct(
    integers="size team link_count group_count rest rest_entries border_count direct_count panel_count schur "
    "schur_entries factorise_sparse stage may_pause",
    longs="groups panel_sources",
    ints="links rest_sources rest_nodes border_places border_links direct_sources direct_places panel_places",
    doubles="values rest_values schur_values link_vector flag",
)
system_at = SYSTEM.at
# SYSTEM.stage: what a factorisation does next.
GROUPS, REST, REST_DONE, SCHUR = range(4)
