"""A Pyomo model inside HiGHS.

Pyomo compiles the model to a matrix, and highspy takes it from there. Pyomo's own interface has no
callbacks, which a live bound and Ctrl-C need, and adds cuts one expression at a time.
"""

from collections.abc import Callable, Iterable
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csr_array

from wdsmodels.arrays import Floats, Ints
from wdsmodels.errors import SolverError
from wdsmodels.exact.engines.verdicts import TOLERANCES, Outcome, Scale, spans_of
from wdsmodels.problems.search import Clock

_Status = highspy.HighsModelStatus
_CUT_SHORT = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kIterationLimit)
_DEFAULTS = {
    "output_flag": False,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": TOLERANCES["highs"].primal,
    "small_matrix_value": 1e-12,
}


class Program:
    """The compiler drops a variable that the model does not use; those in `keep` get a column anyway."""

    def __init__(
        self, model: pyo.ConcreteModel, clock: Clock, keep: Iterable[Any] = (), expected: float = np.inf, **options: Any
    ) -> None:
        """`expected` is the size of the optimum, as far as it is known."""
        self._clock = clock
        self._highs = highspy.Highs()
        self.set_options(**{**_DEFAULTS, "mip_rel_gap": clock.tolerance / 2, **options})

        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None)
        self._variables = list({id(variable): variable for variable in (*form.columns, *keep)}.values())
        self._column = {id(variable): column for column, variable in enumerate(self._variables)}
        self._integers = np.flatnonzero([variable.is_integer() for variable in self._variables])
        self._is_mip = False

        cost = np.pad(form.c.toarray()[0], (0, self.width - len(form.columns)))
        lower, upper = np.array([variable.bounds for variable in self._variables], dtype=float).reshape(-1, 2).T
        self._lower, self._upper = np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)
        self._scale = Scale.of("highs", int(form.objectives[0].sense), cost, spans_of(self._variables), expected)
        cost /= self._scale.unit
        self._is_bounded = bool((np.where(cost > 0, self._lower, -self._upper)[cost != 0] > -np.inf).all())
        self._highs.changeObjectiveOffset(form.c_offset[0] / self._scale.unit)
        self._highs.addCols(len(cost), cost, self._lower, self._upper, 0, *np.zeros((3, 0)))
        side, limit = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
        self.add_rows(csr_array(form.A), np.where(side <= 0, limit, -np.inf), np.where(side >= 0, limit, np.inf))

    @property
    def width(self) -> int:
        return len(self._variables)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise SolverError(f"HiGHS does not accept {name} = {value}.")

    def columns(self, variables: Iterable[Any]) -> Ints:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int64)

    @property
    def variables(self) -> list[Any]:
        """In the order of the columns."""
        return self._variables

    def fix(self, columns: Ints, values: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, values, values)

    def add_rows(self, matrix: csr_array, lower: Floats | float, upper: Floats | float) -> None:
        rows = matrix.shape[0]
        bounds = np.broadcast_to(lower, rows).astype(float), np.broadcast_to(upper, rows).astype(float)
        status = self._highs.addRows(rows, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        if status == highspy.HighsStatus.kError:
            largest = np.abs(matrix.data).max(initial=0)
            limit = self._highs.getOptions().large_matrix_value
            cause = f" One has a coefficient of {largest:g}, and its limit is {limit:g}." if largest >= limit else ""
            raise SolverError(f"HiGHS does not accept the model's constraints.{cause}")

    def solve(
        self,
        *,
        relax: bool = False,
        start: tuple[Ints, Floats] | None = None,
        on_bound: Callable[[float], None] | None = None,
        on_solution: Callable[[Floats], None] | None = None,
        seconds: float = np.inf,
    ) -> Outcome:
        """Solve within the clock's time. `start` is some columns and their values."""
        highs, scale = self._highs, self._scale
        self._set_integrality(not relax and len(self._integers) > 0)
        if start is not None and not self._clock.stopped:
            self._start_from(*start, min(seconds, self._clock.remaining) / 4)
        if self._clock.stopped:
            return Outcome(None, scale.no_bound)
        self._run(min(seconds, self._clock.remaining), on_bound, on_solution)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _Status.kInfeasible or (status == _Status.kUnboundedOrInfeasible and self._is_bounded):
            return Outcome(None, -scale.no_bound, infeasible=True)
        if status != _Status.kOptimal and status not in _CUT_SHORT:
            raise SolverError(f"HiGHS stopped with the status '{highs.modelStatusToString(status)}'.")
        complete = status == _Status.kOptimal
        claimed = info.objective_function_value if complete else None
        objective = None if claimed is None else claimed * scale.unit
        if self._is_mip and (complete or info.mip_node_count > 0 or info.simplex_iteration_count > 0):
            claimed = info.mip_dual_bound
        return Outcome(self._values(), scale.bound(claimed), objective=objective)

    def _values(self) -> Floats | None:
        highs = self._highs
        feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return (
            np.array(highs.getSolution().col_value) if feasible or highs.getModelStatus() == _Status.kOptimal else None
        )

    def _start_from(self, columns: Ints, values: Floats, seconds: float) -> None:
        """HiGHS would complete a partial start with the callbacks on, and report that restricted model's bounds."""
        highs, whole = self._highs, np.zeros(self.width)
        whole[columns] = values
        if len(columns) < self.width:
            self.fix(columns, whole[columns])
            self._run(seconds, None, None)
            completed = self._values()
            highs.changeColsBounds(len(columns), columns, self._lower[columns], self._upper[columns])
            highs.clearSolver()
            if completed is None:
                return
            whole = completed
            whole[self._integers] = whole[self._integers].round()
        highs.setSolution(self.width, np.arange(self.width, dtype=np.int32), whole)

    def _set_integrality(self, integer: bool) -> None:
        if integer != self._is_mip:
            kinds = np.full(len(self._integers), int(integer), dtype=np.uint8)
            self._highs.changeColsIntegrality(len(kinds), self._integers, kinds)
            self._is_mip = integer

    def _run(
        self, seconds: float, on_bound: Callable[[float], None] | None, on_solution: Callable[[Floats], None] | None
    ) -> None:
        highs, clock = self._highs, self._clock
        deadline = clock.seconds + seconds
        failures: list[BaseException] = []

        def check_clock(event: Any) -> None:
            event.interrupt(clock.stopped or clock.seconds > deadline or bool(failures))

        def guarded(report: Callable[[Any], None], value: Any) -> None:
            try:
                report(value)
            except BaseException as failure:  # must not unwind through HiGHS
                failures.append(failure)

        def report_bound(event: Any) -> None:
            if on_bound:
                guarded(on_bound, self._scale.bound(event.data_out.mip_dual_bound))
            check_clock(event)

        def report_solution(event: Any) -> None:
            if on_solution:
                guarded(on_solution, np.array(event.data_out.mip_solution))

        # An LP's limit counts from this object's first solve, a MIP's from this one.
        self.set_options(time_limit=seconds + (0.0 if self._is_mip else highs.getRunTime()))
        highs.cbSimplexInterrupt.subscribe(check_clock)
        highs.cbIpmInterrupt.subscribe(check_clock)
        highs.cbMipInterrupt.subscribe(report_bound)
        highs.cbMipImprovingSolution.subscribe(report_solution)
        try:
            highs.run()
        finally:
            highs.clearCallbacks()
        if failures:
            raise failures[0]
