import numpy as np
import pytest
import tifffile


@pytest.fixture
def planes(tmp_path):
    """Write a file for each name, filled with the number that goes with it, and return their folder."""

    def write(values, shape=(4, 5)):
        for name, value in values.items():
            path = tmp_path / "set" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(path, np.full(shape, value, np.uint16), photometric="minisblack")
        return tmp_path / "set"

    return write
