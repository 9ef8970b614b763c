"""The `verify` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from wdsmodels.cli.flags import AsJson, OutputFlags, Units


def verify(
    file: Annotated[
        Path, Argument(help="A result file, an --out folder, a benchmark's, or a table of best known values.")
    ],
    instance: Annotated[
        str | None, Option(metavar="NAME|FILE", help="The network. [default: the one that the file names]")
    ] = None,
    problems: Annotated[
        list[str] | None,
        Option("--problem", metavar="MODULE:CLASS", help="Your own, for the results of that. Repeat for several."),
    ] = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For each bound. [default: 60]")] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 unless every bound was checked.")] = False,
    as_json: AsJson = False,
    units: Units = "si",
) -> None:
    """Check a result file: ours, or another program's."""
    from dataclasses import asdict

    from wdsmodels.cli.output import deliver, stays_si
    from wdsmodels.cli.progress import showing_progress
    from wdsmodels.methods.claims import read_claims
    from wdsmodels.methods.verifying import verify_claims
    from wdsmodels.reporting.analysis_views import verification_summary, verification_views
    from wdsmodels.reporting.report import Report

    with showing_progress() as progress:
        claims, warnings = read_claims(file)
        checked = verify_claims(claims, instance, problems or (), time_limit, announce=progress.begin, strict=strict)
    more = {"ok": checked.ok, "verification": [asdict(finding) for finding in checked.findings]}
    report = Report(summary=[verification_summary(checked)], views=list(verification_views(checked)), more=more)
    report.warnings += warnings + stays_si(units, "What verify quotes of a result file")
    deliver(report, OutputFlags(as_json=as_json))
    if not checked.ok:
        raise Exit(1)
