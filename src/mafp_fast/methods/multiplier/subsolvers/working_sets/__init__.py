"""Rounds that solve the problem on a working set of columns, with the other variables at 0.

After each solve, one pass over all the data gives the Lagrangian's gradient. The columns that break their KKT condition
most are added. A round ends when none breaks it.
"""
