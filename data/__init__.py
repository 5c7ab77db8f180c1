"""Example studies and simulated histories."""
