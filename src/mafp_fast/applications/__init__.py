"""Builders that turn an application's data into a `Problem`."""

from .bandwidth import bandwidth, network
from .dispatch import dispatch
from .learning import classification, regression
from .portfolio import portfolio

__all__ = ["bandwidth", "classification", "dispatch", "network", "portfolio", "regression"]
