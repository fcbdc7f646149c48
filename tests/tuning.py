"""Tuning constants, changed for a test so that a small problem takes the path of a large one."""

import contextlib
from unittest import mock

from mafp_fast.methods.multiplier.settings import SETTINGS
from mafp_fast.methods.multiplier.subsolvers.newton.settings import NEWTON
from mafp_fast.methods.multiplier.subsolvers.primal_dual.settings import PRIMAL_DUAL
from mafp_fast.methods.multiplier.subsolvers.shared.proximal_newton.settings import PROXIMAL
from mafp_fast.methods.multiplier.subsolvers.shared.settings import SHARED
from mafp_fast.methods.multiplier.subsolvers.working_sets.settings import WORKING_SETS


@contextlib.contextmanager
def tuned(changed):
    """Each name must be that of exactly one constant."""
    groups = [vars(group) for group in (SETTINGS, NEWTON, PRIMAL_DUAL, PROXIMAL, SHARED, WORKING_SETS)]
    with contextlib.ExitStack() as stack:
        for name, value in dict(changed).items():
            (group,) = (group for group in groups if name in group)
            stack.enter_context(mock.patch.dict(group, {name: value}))
        yield
