"""Experiments on methods and on solvers."""
