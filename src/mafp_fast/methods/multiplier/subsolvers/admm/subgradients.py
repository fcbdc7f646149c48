"""Moves a called term's multiplier to a given value near it, at a known cost in the duality gap.

Along a variable with no curvature and no bounds, the gap needs the Lagrangian's gradient to be 0 to rounding. A set
that can only be called may bound that variable, and a call from far away shows it. Let y be a subgradient of g at z,
and d the wanted change. For a share s <= 1 and a long step t, let

    p = prox(z + t (y + d / s), t),    w = y + d / s + (z - p) / t.

Then w is a subgradient at p. So (1 - s) y + s w, which misses y + d by s (z - p) / t alone, is one at z to within

    slack = s (g(z) - g(p) - w.(z - p)).
"""

import math
from collections.abc import Callable

from .....checks import Floats
from ...settings import SETTINGS
from ...terms.base import Multipliers
from ...terms.black_box import ProxTerm
from .cuts import Cuts
from .settings import ADMM


def _norm(v: Floats) -> float:
    return math.sqrt(v @ v)


def moved(
    term: ProxTerm, prox: Callable[[Floats, float], Floats], own: Multipliers, target: Floats, length: float
) -> Multipliers:
    """As near to the target as a few calls get. `length` is a typical one of a variable."""
    y, z, slack = own.y, own.at, own.slack
    size, reach = max(_norm(y), _norm(target)), ADMM.far * max(_norm(z), length)
    for _ in range(ADMM.far_calls):
        change = target - y
        if not (miss := _norm(change)) > SETTINGS.value_rounding * size:
            break
        share, step = min(miss / size, 1.0), reach / size
        pull = y + change / share
        far = prox(z + step * pull, step)
        slope = pull + (z - far) / step
        error = abs(term.rise(far, z) - float(slope @ (z - far))) + SETTINGS.value_rounding * reach * size
        error += prox.slack / step if isinstance(prox, Cuts) else 0.0
        nearer = y + share * (slope - y)
        if not (_norm(target - nearer) < 0.5 * miss and math.isfinite(error)):
            break
        y, slack = nearer, slack + share * error
    return Multipliers(y, z, max(own.rounding, SETTINGS.value_rounding * size), slack)
