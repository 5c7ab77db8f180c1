"""Each module prints tables of docs/benchmarks.md: python -m benchmarks.<name>."""
