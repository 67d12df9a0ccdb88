"""Files of format version 1, which every later version must open whole."""

import json

import numpy as np
import pytest

from imgreal.io.model_files import load_model, save_model

VERSION_1 = {
    "separable": {
        **{f"{name}{axis}": [[value]] for axis in (1, 2) for name, value in zip("ABC", (0.5, 2, 3), strict=True)},
        **{"shape": [2, 3], "axis_order": [1, 0], "background": 7, "exact": False, "axes": "YX", "voxel_size": [1, 2]},
    },
    "lti": {"A": [[0.5]], "B": [[1]], "C": [[2]], "D": [[3]], "x0": [4]},
    "commuting": {"A": [[[0.5]], [[0.25]]], "C": [[2]], "x0": [3], "shape": [2, 3]},
    "descriptor": {"A": [[[0.5]], [[1]]], "E": [[[1]], [[0]]], "C": [[2]], "x0": [3], "shape": [2, 3]},
    "roesser": {
        "A": [[0.5, 0.1], [0, 0.4]],
        "B": [[1], [2]],
        "C": [[3, 4]],
        "D": [[5]],
        "order": [1, 1],
        "delay": [1, 0],
    },
    "fornasini-marchesini": {"A1": [[0.5]], "A2": [[0.2]], "B1": [[1]], "B2": [[2]], "C": [[3]], "D": [[4]]},
    "fir": {"kernel": [[1, 2], [3, 4]]},
}


@pytest.mark.parametrize("kind", VERSION_1)
@pytest.mark.parametrize("ending", [".npz", ".json"])
def test_version_1_opens_and_is_written_back_whole(tmp_path, kind, ending):
    entries = {"kind": kind, "format_version": 1, **VERSION_1[kind]}
    np.savez(tmp_path / "old.npz", **entries)
    (tmp_path / "old.json").write_text(json.dumps(entries))
    save_model(tmp_path / "new.npz", load_model(tmp_path / f"old{ending}"))
    with np.load(tmp_path / "new.npz") as written:
        assert {key: written[key].tolist() for key in entries} == entries
