"""The `example` command."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import AsJson, OutputFlags, Units, one_or_several
from wdsmodels.errors import InputError

_USUAL_LOGGERS = 20


def example(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to. No file in it is replaced.")],
    sensors: Annotated[
        list[str] | None,
        Option(metavar="IDS|FILE", help="Junctions of l-town, or a result file. [default: 20, planned for leaks]"),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the faults, the model's errors and the noise.")] = 0,
    as_json: AsJson = False,
    units: Units = "si",
) -> None:
    """Write a model and simulated readings to try the commands on."""
    from wdsmodels.cli.output import deliver, stays_si
    from wdsmodels.cli.progress import showing_progress
    from wdsmodels.evaluation.example import FILES, INSTANCE, make_example, planned_loggers
    from wdsmodels.evaluation.layouts import trial_sensors
    from wdsmodels.network.loading import load
    from wdsmodels.reporting.files import write_bytes
    from wdsmodels.reporting.report import Report
    from wdsmodels.tables.writing import check_folder

    check_folder(out)
    if taken := [name for name in FILES if (out / name).exists()]:
        raise InputError(f"{out / taken[0]} is there already. Give --out another folder.")
    with showing_progress() as progress:
        progress.begin("simulating three weeks")
        network = load(INSTANCE)
        source = one_or_several(sensors) if sensors else planned_loggers(network, _USUAL_LOGGERS)
        loggers = [network.junction_ids[i] for i in trial_sensors(network, source, _USUAL_LOGGERS)]
        made = make_example(network, loggers, seed)
        with ExitStack() as undo:  # half an example would be in the way of the next try
            for name, data in made.files().items():
                write_bytes(out / name, data)
                undo.callback((out / name).unlink)
            undo.pop_all()
    views = [
        f"Wrote in '{out}': {', '.join(FILES)}.",
        "The readings are simulated. They hide a shut valve, a logger at the wrong level and a leak, which truth.json "
        "names. The model is L-Town, by Vrachimis et al. and the KIOS Center of Excellence.",
    ]
    more = {"files": [str(out / name) for name in FILES], "truth": made.truth}
    deliver(
        Report(network, stays_si(units, "The example's truth"), views=views, more=more), OutputFlags(as_json=as_json)
    )
