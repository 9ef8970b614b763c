"""Simulated truth, for trials, the example, benchmarks and tests. It shares no code with the estimators."""
