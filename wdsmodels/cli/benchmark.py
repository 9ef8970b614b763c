"""The `benchmark` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wdsmodels.cli.flags import AsJson, OutputFlags, Units, Workers
from wdsmodels.errors import SolverError


def benchmark(
    suite: Annotated[str, Option(metavar="quick|full|FILE", help="A suite of ours, or a .toml file like them.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: reports/ and the suite's name]")] = None,
    fresh: Annotated[bool, Option("--fresh", help="Also run the jobs that the folder has already.")] = False,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    best_known: Annotated[Path | None, Option(metavar="F.csv", help="A table of best known values to update.")] = None,
    as_json: AsJson = False,
    units: Units = "si",
) -> None:
    """Run a suite, or go on with it, and write its reports."""
    import threading

    from wdsmodels.benchmark.best_known import read_best_known, update_best_known
    from wdsmodels.benchmark.contests import contests, unbounded, unfair
    from wdsmodels.benchmark.report import write_report
    from wdsmodels.benchmark.runner import run_suite
    from wdsmodels.benchmark.suites import read_suite
    from wdsmodels.cli.output import deliver, stays_si
    from wdsmodels.cli.progress import showing_progress
    from wdsmodels.exact.engines.interrupts import stopping_on_ctrl_c
    from wdsmodels.methods.store import Store
    from wdsmodels.reporting.files import check_file
    from wdsmodels.reporting.report import Report
    from wdsmodels.tables.writing import check_folder

    jobs, warnings = read_suite(suite)
    warnings += stays_si(units, "A report across networks")
    folder, interrupt = out or Path("reports", Path(suite).stem), threading.Event()
    check_folder(folder)
    if best_known:
        check_file(best_known, [".csv"])
        read_best_known(best_known)
    with showing_progress() as progress:
        with stopping_on_ctrl_c(interrupt):
            records, failures = run_suite(jobs, Store(folder), fresh, workers, scheduler, interrupt, progress.update)
        progress.begin("writing the reports")
        if records:
            write_report(folder, records, len(jobs), f"wdsmodels benchmark --suite {Path(suite).name}")
        if best_known:
            update_best_known(best_known, contests(records))
    more = {"folder": str(folder), "jobs": len(jobs), "done": len(records)}
    message = f"{len(records):,} of {len(jobs):,} jobs are done." + f" The reports are in {folder}." * bool(records)
    warnings += [*unfair(records), *unbounded(records), *failures]
    deliver(Report(None, warnings, [message], more), OutputFlags(as_json=as_json))
    if len(records) < len(jobs):
        raise SolverError("The suite is not finished.")
