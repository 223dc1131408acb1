"""Bridges between Arrow and NumPy, and the decorator that compiles kernels. All else builds on these."""
