"""The kinds of sensor, one to a file. `kinds.py` lists them."""
