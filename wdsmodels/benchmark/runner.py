"""Running the jobs that a store lacks, in local processes or on a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from wdsmodels.benchmark.jobs import is_outdated, perform
from wdsmodels.benchmark.suites import Job, job_id
from wdsmodels.errors import InputError, message_of
from wdsmodels.messages import Notice
from wdsmodels.methods.store import Record, Store
from wdsmodels.methods.workers import run_all


def run_suite(
    jobs: Sequence[Job],
    store: Store,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    interrupt: threading.Event | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> tuple[list[Record], list[str]]:
    """The records of the jobs that are done, in the suite's order, and a message for each that is not."""
    interrupt = interrupt or threading.Event()
    done = {} if fresh else store.read()
    outdated = [name for name in map(job_id, jobs) if name in done and is_outdated(done[name])]
    for name in outdated:
        del done[name]
    # Studies take longest, so they go first, and the short runs fill in around them.
    due = sorted((job for job in jobs if job_id(job) not in done), key=lambda job: job["kind"] == "run")
    outcomes = _on_cluster(due, scheduler, interrupt) if scheduler else run_all(perform, None, due, workers, interrupt)
    failures = list(store.warnings)
    if outdated:
        template = "Ran {count:# job} again, since the file of their problem or method has changed."
        failures.append(Notice("code-changed", template, count=len(outdated)))
    announce(f"{len(jobs) - len(due)} of {len(jobs)} jobs done")
    for finished, (job, outcome) in enumerate(outcomes, start=len(jobs) - len(due) + 1):
        if isinstance(outcome, BaseException):
            which = " ".join(str(job[key]) for key in ("kind", "instance", "problem", "method") if key in job)
            failures.append(Notice("job-failed", "{job} failed: {cause}", job=which, cause=message_of(outcome)))
        elif outcome is not None:
            store.add(outcome)
            done[outcome["id"]] = outcome
        announce(f"{finished} of {len(jobs)} jobs done")
    if interrupt.is_set():
        failures.append(Notice("suite-interrupted", "Interrupted. The same command goes on from here."))
    return [done[job_id(job)] for job in jobs if job_id(job) in done], list(dict.fromkeys(failures))


def _on_cluster(jobs: Sequence[Job], address: str, interrupt: threading.Event) -> Iterator[tuple[Job, Any]]:
    """The scheduler gives the jobs of a worker that dies to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs Dask: pip install ".[cluster]" in the checkout.') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        waiting = {
            client.submit(perform, None, job, pure=False, priority=-place): job for place, job in enumerate(jobs)
        }
        while waiting and not interrupt.wait(0.05):
            for future in [future for future in waiting if future.done()]:
                try:
                    outcome: Any = future.result()
                except Exception as failure:  # whatever the job raised, or the cluster's loss of it
                    outcome = failure
                yield waiting.pop(future), outcome
