"""The multiplier method's elementwise loops: derivatives of its terms at a point on a line.

A kernel takes two tables, with one vector in each row: the term's `data`, which it only reads, and the `state` of the
iteration. It returns how much the derivative along the line has grown since the gradient was stored, and the second
derivative along the line.
"""
