"""The registry of problems and methods, and the calls that run them."""
