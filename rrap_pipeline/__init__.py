"""Dependence-aware redundancy allocation."""
