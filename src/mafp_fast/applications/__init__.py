"""Builders that turn an application's data into a `Problem`."""

from .bandwidth import bandwidth, network

__all__ = ["bandwidth", "network"]
