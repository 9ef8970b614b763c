"""The flags of the model of error, which every command that uses readings takes."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from wdsmodels.estimation.errors import DEFAULT_ERRORS, NAMES
from wdsmodels.problems.options import flag_of


@dataclass
class ErrorFlags:
    noise: Annotated[float | None, Option(metavar="METRES", help="A logger's standard deviation.")] = None
    offset: Annotated[float | None, Option(metavar="METRES", help="That of its constant error.")] = None
    flow_noise: Annotated[float | None, Option(metavar="L/s", help="That of a flow meter.")] = None
    demand_error: Annotated[float | None, Option(metavar="FRACTION", help="That of each junction's demand.")] = None
    roughness_error: Annotated[float | None, Option(metavar="FRACTION", help="That of each pipe's roughness.")] = None
    level_error: Annotated[float | None, Option(metavar="METRES", help="That of a tank that is not read.")] = None


def defaults_of(command: str) -> list[tuple[str, str]]:
    """Each flag with its default, for `--help`."""
    errors = DEFAULT_ERRORS[command]
    defaults = {name: f"{getattr(errors, name):g}" for name in NAMES}
    if errors.flow_share:
        defaults["flow_noise"] += f", and {errors.flow_share:.0%} of the flow"
    return [(flag_of(name), default) for name, default in defaults.items()]
