"""Arrays as .npy or CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from imgreal.io.disk.atomic import atomic_path
from imgreal.spreadsheets import as_text


def write_table(path: Path, values: np.ndarray, names: Sequence[str] = ()) -> None:
    """Write .npy, or CSV with a row for each index of the first axis and every digit."""
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".npy":
            with temporary.open("wb") as binary:
                np.save(binary, values)
            return
        with temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            if names:
                writer.writerow(map(as_text, names))
            writer.writerows(values.reshape(len(values), -1))
