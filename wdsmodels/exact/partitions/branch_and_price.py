"""Branch-and-price over modules. A branch keeps two nodes together or apart (Ryan and Foster).

See docs/methods/branch-and-price.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from wdsmodels.arrays import Floats, Ints
from wdsmodels.exact.engines.highs import Program
from wdsmodels.exact.engines.proofs import Transcript
from wdsmodels.exact.engines.tree import Report, branch_and_bound
from wdsmodels.exact.partitions.column_generation import Master, Priced, next_round
from wdsmodels.exact.partitions.modules import BOTH, Modules, as_labels, as_sets
from wdsmodels.exact.partitions.narrowing import exact_pricer
from wdsmodels.exact.partitions.pricing import Pricer
from wdsmodels.exact.partitions.rule_branching import RuleBranching
from wdsmodels.formulations.set_partitioning import set_partitioning
from wdsmodels.problems.search import Search

PROOF = "the pricing step of our branch-and-price, with no solver"
# Set by trial on the catalogue's networks. They decide where the effort goes, and no bound's validity rests on them.
_FRACTIONAL = 0.01  # a share nearer than this to 0 or 1 is whole, since the master is only solved roughly
_NEARLY_BASIC = -0.05  # columns with a reduced cost above this go to the integer master; an edge has the value 1
_ROOT_PATIENCE, _NODE_PATIENCE = 12, 4  # rounds of pricing between two looks at whether the bound has stalled
_MOST_LOOKS = 50
_SLOW_ROWS = 500_000  # after a pass of more, which takes seconds, the master's solution is always rounded
_STALLED, _CONVERGED = 0.1, 0.2  # of the gap: the bound's last fall, and its distance from the master's value
_MASTER_EVERY = 64  # the integer master is solved after 1, 2, 4... nodes, and then after every so many
_MASTER_NODES, _MASTER_SECONDS, _MASTER_SHARE = 200, 2.0, 0.1  # its limits; the last is of the time spent so far


@dataclass
class _Root:
    master: Master | None = None


@dataclass(frozen=True, eq=False)
class _Node:
    modules: Modules  # before this node's decisions
    pricer: Pricer
    master: Master
    number: int  # in the transcript
    decisions: tuple[tuple[int, bool], ...] = ()


class Wording(Protocol):
    """Puts the parts of a certificate in its problem's own terms and units. docs/certificates.md has those."""

    def of_graph(self, modules: Modules, order: Ints) -> dict[str, Any]: ...

    def of_prices(self, modules: Modules, priced: Priced) -> dict[str, Any]: ...

    def of_nodes(self, nodes: Ints) -> Ints: ...


class BranchAndPrice:
    """`offer` takes a label for each node, which need not be feasible, and makes a solution of it.

    `meanwhile` gives another method its turn after each round of pricing, and is told that round's table rows.
    With `rules`, it also branches where the relaxation breaks a siting rule.
    The master's solution is rounded at each look at the bound, or after `round_every` rounds if that is sooner.
    """

    def __init__(
        self,
        search: Search,
        offer: Callable[[Ints], Ints | None],
        wording: Wording,
        may_branch: bool = True,
        meanwhile: Callable[[float], None] = lambda rows: None,
        round_every: int = _ROOT_PATIENCE,
        rules: RuleBranching | None = None,
    ) -> None:
        self._search, self._offer, self._may_branch, self._meanwhile = search, offer, may_branch, meanwhile
        self._round_every, self._explored = round_every, 0
        self._wording, self._rules = wording, rules
        self._seen: list[csr_array] = []

    def run(self, modules: Modules, pricer: Pricer, starts: Sequence[Ints]) -> None:
        """`starts` are known partitions, the best first. Along a front, the last root's columns start too."""
        self._modules, self._known = modules, [as_sets(labels) for labels in starts]
        known = vstack(self._known, format="csr")
        if (last := self._search.carried_over(_Root).master) is not None:
            master = last.under(modules).adding(modules, known)
        else:
            master = Master.starting(modules, self._known[0], known)
        search, before = self._search, self._search.bound
        self._transcript, self._has_gaps = Transcript(), False
        branch_and_bound(search, _Node(modules, pricer, master, self._transcript.root()), explore=self._explore)
        if search.bound != before and search.proved_by == search.prover:
            graph = self._wording.of_graph(modules, pricer.plan.order[:-1])
            search.certificate = None if self._has_gaps else self._transcript.certificate(**graph)

    def _explore(self, node: _Node, report: Report) -> list[_Node] | None:
        edges, together = np.array(node.decisions, dtype=np.int64).reshape(-1, 2).T
        modules = node.modules.deciding(edges, together.astype(bool))
        if self._rules and self._rules.bars(modules):
            return []
        seen: list[Priced] = []
        master = self._relax(modules, node, seen, report)
        if seen:
            self._transcript.note(
                node.number, **self._wording.of_prices(modules, min(seen, key=lambda each: each.bound))
            )
        if len(modules.edges) > len(self._modules.edges):  # it has edges to branch on, and so an order of its own
            self._transcript.note(
                node.number, order=self._wording.of_graph(modules, node.pricer.plan.order[:-1])["order"]
            )
        if master is None:
            return None
        self._explored += 1
        self._seen.append(master.sets[np.flatnonzero(master.reduced_cost() > _NEARLY_BASIC)])
        if self._explored & (self._explored - 1) == 0 or self._explored % _MASTER_EVERY == 0:
            self._solve_integer_master(master)
        if report(np.inf) or not self._may_branch or (self._rules and self._explored > self._rules.most_nodes):
            return None
        return self._branch(replace(node, master=master), modules)

    def _relax(self, modules: Modules, node: _Node, seen: list[Priced], report: Report) -> Master | None:
        """Generate columns until the bound stalls, and add each bound to `seen`. None if pruned, or if time is up."""
        pricer, master, at_root = node.pricer, node.master.under(modules), not node.decisions
        search, patience = self._search, _ROOT_PATIENCE if at_root else _NODE_PATIENCE
        bounds: list[float] = []
        while not search.finished:
            master, priced = next_round(modules, pricer, master, search)
            seen.append(priced)
            bound = priced.bound
            if at_root:
                search.carried_over(_Root).master = master
            if report(bound):
                return None
            self._meanwhile(pricer.plan.rows)
            bounds.append(min([bound, *bounds[-1:]]))
            if len(bounds) % min(self._round_every, patience) == 0 or pricer.plan.rows > _SLOW_ROWS:
                self._round(modules, master)
                if report(bound):
                    return None
            if len(bounds) % patience:
                continue
            lead = bounds[-1] - search.objective
            # While the restricted master lies far below the bound, columns are still missing.
            slack = bounds[-1] - modules.offset - modules.unit * _lagrangian_value(modules, master)
            stalled = bounds[-patience] - bounds[-1] < _STALLED * lead and abs(slack) < _CONVERGED * lead
            if stalled or len(bounds) >= _MOST_LOOKS * patience:
                return master
        return None

    def _round(self, modules: Modules, master: Master) -> None:
        """Join the nodes that are mostly together; or take the columns of largest share that fit."""
        if modules.connected:
            labels = _components(modules, _togetherness(modules, master) > 0.5)
        else:
            labels = np.full(modules.size, -1)
            for column in np.argsort(master.share)[-4 * int(modules.total) :]:
                labels[master.sets[[column]].indices] = column
        if (solution := self._offer(labels)) is not None:
            self._seen.append(as_sets(solution))

    def _solve_integer_master(self, master: Master) -> None:
        """The best partition from the columns seen lately."""
        modules, search = self._modules, self._search
        pool = master.keeping(np.arange(0)).adding(modules, vstack([self._known[0], *self._seen], format="csr"))
        self._seen = []
        holders = pool.sets.tocsc()
        rows = {
            tuple(holders.indices[holders.indptr[node] : holders.indptr[node + 1]].tolist())
            for node in np.flatnonzero(modules.required)
        }
        if () in rows:
            return
        model = set_partitioning(pool.value.tolist(), sorted(rows), pool.count.tolist(), modules.total)
        program = Program(model, search, mip_max_nodes=_MASTER_NODES)
        outcome = program.solve(seconds=max(_MASTER_SECONDS, _MASTER_SHARE * search.seconds))
        if outcome.values is not None:
            chosen = pool.sets[np.flatnonzero(outcome.values[program.columns(model.chosen.values())] > 0.5)]
            if (solution := self._offer(as_labels(chosen))) is not None:
                self._known[0] = as_sets(solution)

    def _branch(self, node: _Node, modules: Modules) -> list[_Node] | None:
        share = _togetherness(modules, node.master)
        forbidden = np.isinf(modules.value.edge)
        undecided = ~forbidden[:, BOTH] & ~forbidden[:, :BOTH].all(axis=1)
        doubt = np.where(undecided, 0.5 - np.abs(share - 0.5), -np.inf)
        if self._rules:
            doubt += self._rules.urgency(modules, share)
        edge = int(doubt.argmax())
        if doubt[edge] < _FRACTIONAL and not modules.connected and (pair := _split_pair(modules, node.master, share)):
            wider = node.modules.with_edge(*pair)
            if (pricer := exact_pricer(wider, self._search)) is None:
                return None
            node, edge = replace(node, modules=wider, pricer=pricer), len(modules.edges)
        elif not undecided[edge]:
            if not modules.connected:
                return None
            self._offer(_components(modules, ~forbidden[:, BOTH]))
            self._has_gaps = True  # no prices close this node, which has one partition
            return []
        numbers = self._transcript.split(node.number, self._wording.of_nodes(node.modules.edges[edge]), (0, 1))
        return [
            replace(node, number=numbers[together], decisions=(*node.decisions, (edge, bool(together))))
            for together in (0, 1)
        ]


def _lagrangian_value(modules: Modules, master: Master) -> float:
    supply = np.append(modules.required, modules.total)
    return float(master.dual_prices @ supply + master.share @ master.reduced_cost())


def _togetherness(modules: Modules, master: Master) -> Floats:
    """For each edge, the share of the solution in which one module holds both ends."""
    used = np.flatnonzero(master.share > 0)
    return modules.ends_held(master.sets[used])[BOTH].T @ master.share[used]


def _components(modules: Modules, joined: np.ndarray) -> Ints:
    graph = coo_array((np.ones(joined.sum()), modules.edges[joined].T), shape=(modules.size,) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _split_pair(modules: Modules, master: Master, share: Floats) -> tuple[int, int] | None:
    """Two nodes with no edge between them that are partly together."""
    leaders = np.unique(_components(modules, share > 0.5), return_index=True)[1]
    held = master.sets[:, leaders].toarray()
    doubt = np.triu(0.5 - np.abs(held.T @ (held * master.share[:, None]) - 0.5), 1)
    first, second = np.unravel_index(doubt.argmax(), doubt.shape)
    return (int(leaders[first]), int(leaders[second])) if doubt[first, second] > _FRACTIONAL else None
