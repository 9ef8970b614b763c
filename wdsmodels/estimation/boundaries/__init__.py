"""What an operator or a controller sets, and a sensor shows: it is taken from the readings, and not from the model."""
