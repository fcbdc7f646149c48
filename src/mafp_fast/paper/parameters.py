"""What the paper states: each row's method and parameters, and the figures that it prints for them."""

from typing import NamedTuple

from ..methods.paper.options import CGIncremental, CGParallel, Incremental, PaperMethod, Parallel, ProxHalpern, ProxMann
from ..schedules import PowerLaw, Schedule

TOLERANCES = (1e-4, 1e-5)


class Entry(NamedTuple):
    """A row of a table. With no `kind` it is the multiplier method, and with no `schedule` the default one."""

    label: str
    kind: type[PaperMethod] | None = None
    schedule: Schedule | None = None
    # For each tolerance: the paper's n, and its D(n) or E(n).
    printed: tuple[tuple[str, float], ...] = ()
    setting: str = "S1"


def schedule(exponents: tuple[float, ...], shifts: tuple[float, ...], t: float) -> Schedule:
    """Section 4's family, from the exponents (a, b, c, d) and the shifts (a-hat, q, c-hat, d-hat)."""
    return Schedule(*map(PowerLaw, (0.1, 0.1 * t, 0.1, 0.1), shifts, exponents))


# Table 1 prints c = 3 and c-hat = 0.01, which breaks c < 1/2. They are swapped here.
_INERTIAL, _PLAIN = (schedule((0.5, 2, 0.01, 3), (3, 2, 3, 10), t) for t in (2, 0))
_EXAMPLE_2 = schedule((0.1, 10, 0.001, 1), (100, 101, 100, 101), 0.1)
_CG = Schedule(alpha=PowerLaw(0.1, 1, 0.5), step=PowerLaw(0.1, 1, 0.25), beta=PowerLaw(0.1, 2, 1))
_PROX_HALPERN = Schedule(alpha=PowerLaw(0.1, 100, 0.1), step=PowerLaw(0.1, 1, 0.001))
_PROX_MANN = Schedule(alpha=0.5, step=PowerLaw(0.1, 1, 0.001))

_OURS = (
    Entry("Algorithm 1, default schedule", Incremental),
    Entry("Algorithm 2, default schedule", Parallel),
    Entry("Multiplier method"),
)

TABLE_1 = (
    Entry("Algorithm 1, inertia", Incremental, _INERTIAL, (("244", 4.353449), ("788", 0.934625))),
    Entry("Algorithm 1, no inertia", Incremental, _PLAIN, (("246", 4.694379), ("791", 1.060015))),
    Entry("Algorithm 2, inertia", Parallel, _INERTIAL, (("221", 4.600285), ("904", 0.989179))),
    Entry("Algorithm 2, no inertia", Parallel, _PLAIN, (("221", 4.776921), ("906", 1.023469))),
    *_OURS,
)

UNDER_S1 = (
    Entry("Algorithm 1 (S1)", Incremental, _EXAMPLE_2, (("947", 0.234959), ("1882", 0.203173))),
    Entry("Algorithm 2 (S1)", Parallel, _EXAMPLE_2, (("1001", 0.637554), ("1892", 0.086268))),
)
UNDER_S2 = (
    Entry("Algorithm 1 (S2)", Incremental, _EXAMPLE_2, (("964", 0.430061), ("1887", 0.175004)), "S2"),
    Entry("Algorithm 2 (S2)", Parallel, _EXAMPLE_2, (("988", 0.563410), ("1904", 0.029902)), "S2"),
)
BASELINES = (
    Entry("CGALG 3.1", CGIncremental, _CG, (("1082", 0.825395), ("2177", 0.235516)), "S2"),
    Entry("CGALG 4.1", CGParallel, _CG, (("1211", 0.532111), (">2500", 0.106307)), "S2"),
    Entry("PROXALG 3.1", ProxHalpern, _PROX_HALPERN, (("1163", 0.595934), ("2253", 0.256690)), "prox"),
    Entry("PROXALG 4.1", ProxMann, _PROX_MANN, (("996", 0.342648), ("1003", 0.182512)), "prox"),
)
TABLE_2 = (*UNDER_S1, *UNDER_S2, *BASELINES, *_OURS)

# The captions of Figures 1 to 3 give the shifts, and d for the last two. The values that vary are our choice, within
# Condition 1: all exponents in Figure 1, the inertia in Figure 2, and a and c in Figure 3.
_SMALL_SHIFTS = (0.1, 1.1, 0.1, 1.1)
SWEEPS = {
    1: {
        f"a = {a}, b = {b}, c = {c}, d = {d}": schedule((a, b, c, d), (1, 2, 1, 2), 1)
        for a, b, c, d in [(0.1, 0.5, 0.05, 0.5), (0.3, 1, 0.2, 1), (0.55, 2, 0.4, 2)]
    },
    2: {f"t = {t}": schedule((0.4, 0.6, 0.1, 0.5), _SMALL_SHIFTS, t) for t in (0, 2, 5, 9)},
    3: {
        f"a = {a}, c = {c}": schedule((a, 1, c, 0.5), _SMALL_SHIFTS, 1)
        for a, c in [(0.15, 0.1), (0.45, 0.1), (0.45, 0.4)]
    },
}
