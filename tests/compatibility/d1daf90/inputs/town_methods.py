"""A user's own heuristic, problem and constraints, as docs/extending.md has them."""

import functools

import wdsmodels


def darts(problem, search):
    for _ in range(20):
        if not search.stopped:
            search.offer(search.rng.choice(problem.candidates, problem.k, replace=False))


class Demanding(wdsmodels.SensorProblem):
    sense = "max"

    @functools.cached_property
    def response(self):
        return abs(wdsmodels.sensitivity(self.network, "demand").matrix)

    def objective(self, layout):
        return self.response[layout].max(axis=0).min()


def not_both(m):
    return [m.placed["24"] + m.placed["34"] <= 1]
