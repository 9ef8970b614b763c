"""Running one of pymoo's algorithms under a search's clock."""

from typing import Any

from pymoo.config import Config
from pymoo.core.duplicate import DuplicateElimination

from wdsmodels.problems.search import Search

Config.warnings["not_compiled"] = False  # it would print to stdout


def generations_for(search: Search, population: int, usual: int) -> int:
    """The usual number; or under a budget, enough to spend it although half of the children be duplicates."""
    return usual if search.max_evaluations is None else 2 * search.max_evaluations // population + 1


def evolve(algorithm: Any, problem: Any, search: Search, generations: int) -> None:
    algorithm.mating.n_max_iterations = 1  # a duplicate child is dropped, not bred again
    algorithm.setup(problem, termination=("n_gen", generations), seed=search.seed)
    for _ in range(generations):
        children = algorithm.ask()
        if children is None:  # all duplicates, which pymoo would take for the end
            algorithm.termination.force_termination = False
        else:
            algorithm.evaluator.eval(problem, children)
        algorithm.tell(infills=children)
        if search.stopped:
            break


class SameGenes(DuplicateElimination):
    """By hashing; pymoo's own measures every distance."""

    def _do(self, population: Any, others: Any, is_duplicate: Any) -> Any:
        seen = {individual.X.tobytes() for individual in (() if others is None else others)}
        for index, individual in enumerate(population):
            is_duplicate[index] = (key := individual.X.tobytes()) in seen
            seen.add(key)
        return is_duplicate
