"""A quicker start for a process that is ours alone."""

import atexit
import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

OWN_PROCESS = object()  # in a command's context, unless a program of the user's has called it
_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


def start_lightly() -> None:
    """Loading the libraries takes as long as solving a town, and a third of that is needless."""
    gc.set_threshold(500_000)  # they make some 300,000 objects, and next to no garbage
    atexit.register(gc.freeze)  # nor need those be searched on the way out
    # Pyomo loads these with SciPy, in case a model wants them. SciPy loads each by itself on first use.
    import_module("scipy")
    stand_ins = {name: ModuleType(name) for name in _UNUSED if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        import_module("pyomo.common.dependencies")
    finally:
        for name in [name for name, module in sys.modules.items() if module in stand_ins.values()]:
            del sys.modules[name]


@contextmanager
def compiling_ahead(problem: str) -> Iterator[None]:
    """If this install turns out not to be compiled yet, another core fills the cache for a problem still to come."""
    from loky import cpu_count
    from numba.core import event

    command = [sys.executable, "-m", "wdsmodels", "solve", "--instance", "net3", "--problem", problem]

    class FirstCompilation(event.Listener):
        seen = False

        def on_start(self, _: Any) -> None:
            if not self.seen and cpu_count() > 1:
                quiet = subprocess.DEVNULL
                other = stack.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                stack.callback(other.kill)
            self.seen = True

        def on_end(self, _: Any) -> None:
            pass

    with ExitStack() as stack, event.install_listener("numba:compile", FirstCompilation()):
        yield
