"""Nopython code, and the memory layout that it reads."""
