"""Array types, and the memory and the threads that work on arrays needs."""

import contextlib
from collections.abc import Iterator, Set
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wdsmodels.errors import InputError
from wdsmodels.messages import Message

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def freeze(record: object) -> None:
    """Make every array among an object's attributes read-only."""
    for value in vars(record).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def as_indices(given: ArrayLike) -> Ints:
    """Refuses IDs and fractions, which NumPy would quietly turn into other sites."""
    array = np.asarray(list(given) if isinstance(given, Set | Iterator) else given)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"A solution is a list of whole numbers (indices, not IDs), and this is {given!r:.60}.")
    return array.astype(np.int64, copy=False)


def sum_by(labels: Ints, values: NDArray, size: int = 0) -> Floats:
    """The sum of the values that have each label."""
    return np.asarray(np.bincount(labels, values, size), dtype=float)


def on_one_thread() -> contextlib.AbstractContextManager[object]:
    """For algebra on many small matrices: BLAS's threads gain little there, and treble the time once a core is busy."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")


def machine_memory() -> float:
    """In bytes, and within any cap on this process: a container's, a scheduler's or that of `ulimit -v`."""
    import psutil

    caps = [psutil.virtual_memory().total, *_control_group_caps()]
    with contextlib.suppress(AttributeError):  # not on Windows or macOS
        caps.append((process := psutil.Process()).rlimit(psutil.RLIMIT_AS)[0])
        caps.append(process.rlimit(psutil.RLIMIT_DATA)[0])
    return min(cap for cap in caps if cap > 0)


def _control_group_caps(root: Path = Path("/")) -> Iterator[int]:
    """Of Linux's control groups, in both versions: the process's own, and each above it."""
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            folder, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            for group in ((own := Path(path.lstrip("/"))), *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((root / "sys/fs/cgroup" / folder / group / file).read_text())


def memory_allowance() -> float:
    """The bytes that one piece of work may take: half of the machine's memory."""
    return machine_memory() / 2


def require_memory(size: float, work: str, way_out: str) -> None:
    """Refuse work of `size` bytes that would take more than the allowance."""
    if size > (allowance := memory_allowance()):
        raise InputError(
            Message(
                "{work} would need about {size}, and the limit on this machine is {allowance}. {way_out}",
                work=work,
                size=_gigabytes(size),
                allowance=_gigabytes(allowance),
                way_out=way_out,
            )
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{0 if size > 1e10 else 1}f} GB"
