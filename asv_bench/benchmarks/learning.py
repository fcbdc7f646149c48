"""The learning family, alone and against the specialists."""

import statistics

from threadpoolctl import threadpool_limits

from mafp_fast.benchmarks.learning import problems as learning_problems
from mafp_fast.benchmarks.learning import suite as learning
from mafp_fast.benchmarks.learning.problems import MODELS, Instance

from .settings import QUICK, Compiled


def _instances():
    count, shrink = (2, 300) if QUICK else (len(MODELS), 1)
    return list(map(Instance, learning_problems.family(learning.FIRST_SEED, count, shrink)))


class Family(Compiled):
    """One instance of each model."""

    def setup(self):
        self.instances = _instances()

    def time_fits(self):
        for instance in self.instances:
            learning.fit(instance)

    def track_unsolved(self):
        return sum(learning.fit(instance).status != "optimal" for instance in self.instances)

    track_unsolved.unit = "problems"


class AgainstPeers(Compiled):
    """Our time over the fastest specialist's, since asv takes a rise for a regression."""

    param_names = ("summary",)
    params = (["geometric mean", "worst case"],)
    unit = "ratio"

    def setup_cache(self):
        with threadpool_limits(1):
            speeds = [learning.stand(instance, 1).speed for instance in _instances()]
        return [1.0 / speed for speed in speeds if speed]

    setup_cache.timeout = 1800

    def track_over_fastest_peer(self, ratios, summary):
        return max(ratios) if summary == "worst case" else statistics.geometric_mean(ratios)
