"""Cone programs through cvxpy, against Clarabel: CBLIB, SDPLIB, and models as users write them."""

from ...extras import require

require("cvxpy", "peers")
