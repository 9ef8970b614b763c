"""Work for worker processes, which must be importable by name."""

import os


def square_or_fail(fatal, number, _stop):
    if number == fatal:
        os._exit(1)
    if number == 2:
        raise ZeroDivisionError
    return number**2
