"""A table in memory: its columns, which of them are data, and when each row was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.tables.headings import bare, says_mean, says_statistic


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table, or a whole variable of an archive.

    ``fault`` describes the first cell that is no number, and ``damage`` the first that is not merely missing.
    ``stamped`` says that the values are seconds which were written as hh:mm:ss.
    """

    name: str
    values: np.ndarray
    fault: str = ""
    damage: str = ""
    stamped: bool = False


@dataclass(frozen=True, eq=False)
class Clock:
    """When each sample was measured: ``values`` times ``seconds``, which is None if the unit is unknown.

    ``rows`` holds each sample's row in the file.
    """

    label: str
    values: np.ndarray
    seconds: float | None
    rows: np.ndarray

    def __getitem__(self, samples: slice) -> "Clock":
        return replace(self, values=self.values[samples], rows=self.rows[samples])

    def step_to(self, sample: int) -> str:
        """For a message."""
        before, after = self.values[sample - 1 : sample + 1]
        return f"row {self.rows[sample]}: {self.label} goes from {before:g} to {after:g}"

    def times(self) -> np.ndarray:
        """In seconds if the unit is known. They must rise."""
        if not (known := np.isfinite(self.values)).all():
            raise ImgrealError(f"row {self.rows[known.argmin()]}: {self.label} is not a number; correct it")
        if not (rising := np.diff(self.values) > 0).all():
            raise ImgrealError(
                f"{self.step_to(int(rising.argmin()) + 1)}, and must rise; sort the rows, "
                "give each region a column of its own, or choose rows with --start and --stop"
            )
        return self.values * (self.seconds or 1.0)


@dataclass(frozen=True, eq=False)
class Table:
    """``data`` numbers the ``columns`` that are neither time, index nor text.

    ``interval`` is the seconds between samples that an archive states.
    """

    columns: tuple[Column, ...]
    data: tuple[int, ...]
    clock: Clock | None = None
    interval: float | None = None
    notes: tuple[str, ...] = ()

    def label(self, number: int) -> str:
        return self.columns[number].name or f"column {number}"

    def labels(self, numbers: Sequence[int]) -> str:
        return ", ".join(map(self.label, numbers[:8])) + (", …" if len(numbers) > 8 else "")

    def without(self, numbers: Sequence[int], note: str) -> "Table":
        """These columns are no data, for the reason that ``note`` gives."""
        if not numbers:
            return self
        data = tuple(number for number in self.data if number not in numbers)
        return replace(self, data=data, notes=(*self.notes, note))

    def without_constants(self, fewest: int) -> "Table":
        """Unless that leaves fewer than ``fewest`` columns of data."""
        constant = [number for number in self.data if _is_constant(self.columns[number])]
        if len(self.data) - len(constant) < fewest:
            return self
        return self.without(constant, f"left out as constant: {self.labels(constant)}")

    def mean_intensities(self) -> "Table":
        """Of a table of regions' measurements, such as Fiji's Results, only the means."""
        means = [number for number in self.data if says_mean(self.columns[number].name)]
        others = [number for number in self.data if means and says_statistic(self.columns[number].name)]
        return self.without(
            others, f"{self.labels(means)} is taken, and not {self.labels(others)}; --outputs chooses otherwise"
        )

    def find(self, names: str) -> tuple[int, ...]:
        """The columns of a list such as ``"u1,u2"``: each by its name, with or without unit, or its number from 0."""
        found = []
        for name in [names] if any(names == column.name for column in self.columns) else names.split(","):
            exact = [number for number, column in enumerate(self.columns) if column.name == name.strip()]
            close = [number for number, column in enumerate(self.columns) if bare(column.name) == bare(name) != ""]
            counted = [int(name)] if name.strip().isdecimal() and int(name) < len(self.columns) else []
            if len(matches := exact or close or counted) != 1:
                known = ", ".join(f"{number} {column.name}".strip() for number, column in enumerate(self.columns[:20]))
                cause = "several columns are" if matches else "no column is"
                raise ParameterError(f"{cause} called {name!r}; give a name or number out of: {known}")
            found += matches
        return tuple(found)

    def take(self, numbers: Sequence[int], *, gaps: bool = False) -> np.ndarray:
        """The columns side by side; one alone keeps its shape. With ``gaps``, a missing value is NaN and no error."""
        for number in numbers:
            if fault := self.columns[number].damage if gaps else self.columns[number].fault:
                raise ImgrealError(f"{self.label(number)}, {fault}; correct it")
        arrays = [self.columns[number].values for number in numbers]
        if len(arrays) > 1 and (len({len(array) for array in arrays}) > 1 or max(array.ndim for array in arrays) > 2):
            raise ImgrealError(f"{self.labels(numbers)} differ in shape; choose among them with --outputs")
        return arrays[0] if len(arrays) == 1 else np.column_stack(arrays)


def _is_constant(column: Column) -> bool:
    known = column.values[np.isfinite(column.values)]
    return not column.damage and bool(known.size) and known.min() == known.max()
