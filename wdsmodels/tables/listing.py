"""A table on its way out: to a terminal, a file or pandas."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pandas import DataFrame


class Listing(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    left: int = 1  # the first so many columns hold words, and the others numbers
    title: str | None = None

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, Any]]) -> "Listing":
        return cls(list(records[0]) if records else [], [list(record.values()) for record in records])

    def with_column(self, heading: str, after: str, cells: Sequence[Any] | None = None) -> "Listing":
        """Columns that were released keep their places, so later ones may have to come behind this one."""
        place = self.headings.index(after) + 1
        cells = [None] * len(self.rows) if cells is None else cells
        rows = [(*row[:place], cell, *row[place:]) for row, cell in zip(self.rows, cells, strict=True)]
        return self._replace(headings=(*self.headings[:place], heading, *self.headings[place:]), rows=rows)

    def to_frame(self, dtype: type | None = None) -> "DataFrame":
        from pandas import DataFrame  # the main job does not wait for pandas

        return DataFrame(self.rows, columns=self.headings, dtype=dtype)
