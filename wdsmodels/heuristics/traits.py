"""Every heuristic of ours, with what it needs and what it takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

from wdsmodels.problems.base import Problem
from wdsmodels.problems.search import Search


@dataclass(frozen=True)
class Heuristic:
    name: str
    run: Callable[..., object]  # of a problem, a search, and its `settings` by name
    seeded: bool = True  # whether the seed can change its result
    settings: tuple[str, ...] = ()
    needs_count: bool = False  # whether it cannot leave the number of devices free
    whole_front: bool = False  # whether one run serves every count
    is_users: bool = False


def _late(function: str) -> Callable[..., object]:
    """Imported when it runs, since pymoo takes long to load."""

    def run(problem: Problem, search: Search, **settings: Any) -> object:
        with search.paused():
            heuristic = resolve_name(f"wdsmodels.heuristics.{function}")
        return heuristic(problem, search, **settings)

    return run


def of_pymoo(name: str, algorithm: Any) -> Heuristic:
    """One with several objectives takes the count as its second."""
    is_of_fronts = any(kind.__module__.startswith("pymoo.algorithms.moo.") for kind in type(algorithm).__mro__)
    run = partial(_late("random_keys:run_algorithm"), algorithm=algorithm, objectives=1 + is_of_fronts)
    return Heuristic(name, run, whole_front=is_of_fronts, is_users=True)


_EVOLUTION = ("population", "generations")
FOR_SENSORS = (
    Heuristic("ga", _late("genetic:genetic"), settings=_EVOLUTION, needs_count=True),
    Heuristic("sa", _late("annealing:annealing"), settings=("cooling",), needs_count=True),
    Heuristic("greedy", _late("greedy:greedy"), seeded=False, needs_count=True),
    Heuristic("random", _late("sampling:random_search"), needs_count=True),
)
FOR_COMMUNITIES = (
    Heuristic("spectral", _late("bisection:spectral"), seeded=False),
    Heuristic("kl", _late("bisection:kernighan_lin"), seeded=False),
    Heuristic("ga", _late("bisection:genetic_bisection"), settings=_EVOLUTION),
    Heuristic("leiden", _late("leiden:leiden")),
)
FOR_DISTRICTS = (Heuristic("moga", _late("moga:moga"), settings=_EVOLUTION, whole_front=True), *FOR_SENSORS)
FOR_CLOSURES = (
    Heuristic("ga", _late("closing_genetic:genetic"), settings=_EVOLUTION),
    Heuristic("sa", _late("closing_annealing:annealing"), settings=("cooling",)),
    Heuristic("greedy", _late("closing:greedy"), seeded=False),
)
FOR_GROUPS = (
    Heuristic("cluster", _late("grouping:cluster"), seeded=False),
    Heuristic("ga", _late("genetic_groups:genetic_groups"), settings=_EVOLUTION),
    Heuristic("sa", _late("grouping:anneal_groups"), settings=("cooling",)),
    Heuristic("random", _late("grouping:random_groups")),
)
