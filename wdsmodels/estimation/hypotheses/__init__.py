"""What could explain some residuals, one hypothesis to a file. `rivals.py` lists them."""
