"""The instances that the suite measures. A seed draws their sizes and their data."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import problems, synthetic
from .instances import Instance

_GENERATORS: dict[str, Any] = {
    "dispatch": problems.dispatch,
    "fleet": problems.fleet,
    "flows": problems.flows,
    "scenarios": problems.scenarios,
    "devices": problems.devices,
    "tiny": synthetic.tiny,
    "production": synthetic.production,
}
# The numbers of scenarios, like the other ranges below, keep the fastest peer between about 0.05 and 3 seconds.
_SCENARIOS = {
    "20": (30, 120),
    "cep": (1_000, 5_000),
    "lands3": (1_000, 5_000),
    "pgp2": (1_000, 5_000),
    "retail": (200, 800),
    "sgsc": (200, 800),
    "ssn": (25, 70),
    "storm": (25, 70),
}
_BACKBONES = ("sndlib/germany50", "sndlib/ta2", "sndlib/zib54", "sndlib/giul39", "sndlib/pioro40")
_QUICK_AGENTS, _QUICK_SCENARIOS = 12, 3


class Case(NamedTuple):
    """A call of a generator, as plain values that can be sent to another process.

    The generator gets `leading`, then the number of agents, and then `options`.
    """

    generator: str
    leading: list[str]
    agents: int
    options: dict[str, Any]

    def instance(self) -> Instance:
        return _GENERATORS[self.generator](*self.leading, self.agents, **self.options)

    def scaled(self, factor: float) -> "Case":
        return self._replace(agents=max(1, round(factor * self.agents)))


def family(seed: int, data: Path | None, quick: bool) -> dict[str, Case]:
    """Dispatch and scenarios are left out unless `data` holds their folders. The other cases stay the same."""
    rng = np.random.default_rng(seed)

    def size(least: int, most: int, when_quick: int = _QUICK_AGENTS) -> int:
        drawn = round(math.exp(rng.uniform(math.log(least), math.log(most))))
        return when_quick if quick else drawn

    def case(generator: str, agents: int, *leading: Any, **options: Any) -> Case:
        return Case(generator, list(map(str, leading)), agents, options | {"seed": seed})

    def plants(agents: int, **options: Any) -> Case:
        return case("production", agents, **{"variables": size(30, 120), "links": size(10, 100, 5)} | options)

    periods = {"periods": 8} if quick else {}
    days, backbone = rng.choice(problems.DISPATCH_DAYS, 2), rng.choice(_BACKBONES)
    cases = {
        "dispatch, linear": case("dispatch", size(300, 1_000, 73), data, days[0], **periods),
        "dispatch, quadratic": case("dispatch", size(300, 1_000, 73), data, days[1], quadratic=True, **periods),
        "fleet": case("fleet", size(100, 400), **periods),
        "devices": case("devices", size(400, 2_000), projections=False, **periods),
        "flows, backbone": case("flows", size(40, 120), "sndlib/abilene" if quick else backbone),
        "flows, access": case("flows", size(40, 130), "sndlib/polska" if quick else "sndlib/brain"),
        **{name: case("scenarios", size(*span, _QUICK_SCENARIOS), data, name) for name, span in _SCENARIOS.items()},
        "tiny agents": case("tiny", size(10_000, 100_000)),
        "large agents": plants(size(10, 16, 3), variables=size(3_000, 5_000, 40)),
        "many links": plants(size(100, 300), variables=size(30, 60), links=size(1_000, 2_000, 60), cost="linear"),
        "different patterns": plants(size(150, 500), one_pattern=False),
        "one large agent": plants(size(200, 600), largest=size(3_000, 5_000, 60)),
        "l1 costs": plants(size(150, 500), cost="l1"),
        "utilities": plants(size(60, 200), cost="utility"),
        "balls": plants(size(100, 400), balls=True),
        "both links": plants(size(150, 500), shared=size(5, 40, 2), cost="linear"),
    }
    folders = {"dispatch": "dispatch", "scenarios": "stochastic"}

    def has_data(own: Case) -> bool:
        return own.generator not in folders or (data is not None and Path(data, folders[own.generator]).is_dir())

    return {name: own for name, own in cases.items() if has_data(own)}
