"""What was taken from the readings in place of the model's own settings."""

from collections.abc import Iterator, Mapping, Sequence

from wdsmodels.messages import printable, some

_MOST_NAMED = 12


def about_boundaries(boundaries: Sequence[Mapping[str, str]]) -> Iterator[str]:
    """A sentence, unless there are none."""
    named = [f"the {each['what']} of the {each['kind']} {each['id']} (by {each['sensor']})" for each in boundaries]
    if named:
        yield printable(
            f"Taken from the readings: {some(named, _MOST_NAMED, '; ')}. A column 'shows' in --loggers overrules that."
        )
