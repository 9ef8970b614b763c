"""What could explain some residuals, with related hypotheses in one file. `rivals.py` lists them."""
