"""What readings say about a network: where it leaks, and what its demands are."""
