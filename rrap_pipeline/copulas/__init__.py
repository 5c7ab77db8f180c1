"""The Archimedean copula families."""
