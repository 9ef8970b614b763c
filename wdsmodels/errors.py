"""The errors that users see."""

from collections.abc import Iterable
from difflib import get_close_matches

from wdsmodels.messages import for_python, joined


class _WordedError(Exception):
    """Its text names Python's parameters. Its `message` names the command line's flags."""

    def __init__(self, message: str = "") -> None:
        super().__init__(for_python(message))
        self.message = message


class InputError(_WordedError, ValueError):
    """The request cannot be met as given. The message names the cause.

    Example:
        >>> wdsmodels.solve("net1", "pcenter", k=99)
        Traceback (most recent call last):
        wdsmodels.errors.CountError: k is 99, but only 9 sites can take a new sensor.
    """


class CountError(InputError):
    """Only the number of sensors is at fault, so a front can go on with the others."""


class NoProofError(InputError):
    """The problem has no exact method that could end in time, so a contest goes on without a bound."""


class StillWaterError(InputError):
    """No pressure responds to anything in this state, so a command can go on with its other problems."""


class SolverError(_WordedError, RuntimeError):
    """A solver failed on valid input.

    Example:
        >>> try:
        ...     result = wdsmodels.solve("net1", "pcenter", k=2, solver="scip")
        ... except wdsmodels.SolverError:
        ...     result = wdsmodels.solve("net1", "pcenter", k=2)
    """


class ExtensionError(InputError, SolverError):
    """A user's own heuristic or problem failed: it is their input, and it is the solver too."""


def message_of(error: BaseException) -> str:
    """For an error of any kind that goes into a warning, or into another error."""
    return error.message if isinstance(error, _WordedError) else str(error)


def unknown(kind: str, name: str, known: Iterable[str], advice: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.4)
    sentences = [f"Unknown {kind} '{name}'."]
    if nearest:
        sentences.append(f"Did you mean '{by_folded[nearest[0]]}'?")
    if advice:
        sentences.append(advice)
    elif 0 < len(by_folded) <= 12:
        sentences.append(f"Choose from: {', '.join(by_folded.values())}.")
    return InputError(joined(sentences))
