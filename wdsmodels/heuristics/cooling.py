"""The cooling schedule of Sousa et al. 2015, Table 1."""

import math

# Above this share of accepted moves: the factor on the temperature, and the next level's effort.
_TABLE_1 = ((0.8, 0.60, 40), (0.5, 0.75, 60), (0.2, 0.90, 80), (-1.0, 0.95, 100))
_COLDEST = 1e-4  # of the first temperature, at a budget's end. On ky3 and Exnet, 0.01 and 0.001 did worse


class Cooling:
    """A level tries `effort` moves for each pipe of the network, at one `temperature`.

    It starts where a move that is 10% worse passes half of the time. A given `factor` takes the place of the table's.
    Under a budget of evaluations it cools at least as fast as that is spent, or a short run would end while hot.
    """

    def __init__(self, first_objective: float, factor: float | None = None) -> None:
        self._factor = factor
        self.temperature = self._first = -0.1 * abs(first_objective) / math.log(0.5)
        self.effort = _TABLE_1[0][2]
        self.frozen = False
        self._idle_levels = 0

    def keep_up_with(self, share_spent: float) -> None:
        self.temperature = min(self.temperature, self._first * _COLDEST**share_spent)

    def next_level(self, accepted_share: float, improved: bool) -> None:
        factor, self.effort = next(row[1:] for row in _TABLE_1 if accepted_share > row[0])
        self.temperature *= self._factor or factor
        self._idle_levels = 0 if improved else self._idle_levels + 1
        self.frozen = accepted_share < 0.05 and self._idle_levels >= 2
