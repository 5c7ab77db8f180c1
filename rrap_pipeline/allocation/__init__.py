"""Menus, objectives, the problem and its solvers."""
