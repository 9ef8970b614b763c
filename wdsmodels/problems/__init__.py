"""One file a problem: its data and its objective. Nothing else scores a solution."""
