"""Model files: an .npz that plain NumPy opens, or the same keys in .json or .mat."""

import json
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imgreal.errors import ImgrealError, ParameterError, naming
from imgreal.io.disk.atomic import PathLike, atomic_path, check_output
from imgreal.models.arrays import Model

FORMAT_VERSION = 1

# Each kind's class, in the module of the kind's name.
_CLASSES = {
    "separable": "Separable",
    "lti": "LTI",
    "commuting": "Commuting",
    "descriptor": "Descriptor",
    "roesser": "Roesser",
    "fornasini-marchesini": "FornasiniMarchesini",
    "fir": "FIR",
}


def _read_json(path: Path) -> dict[str, NDArray[Any]]:
    try:
        entries = json.loads(path.read_bytes())
    except json.JSONDecodeError as error:
        raise ImgrealError(f"line {error.lineno} is not valid JSON ({error.msg}); correct it") from error
    if not isinstance(entries, dict):
        raise ImgrealError("it holds no JSON object; give the model's arrays by name")
    arrays = {}
    for key, value in entries.items():
        try:
            arrays[key] = np.array(value)
        except ValueError:
            raise ImgrealError(f"the rows of {key} differ in length; correct them") from None
    return arrays


def _read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    ending = path.suffix.lower()
    if ending == ".json":
        return _read_json(path)
    if ending == ".mat":
        from scipy.io import loadmat

        return {key: np.asarray(value) for key, value in loadmat(path).items() if not key.startswith("__")}
    if ending == ".npy":
        with path.open("rb") as file:
            return {"": np.lib.format.read_array(file, allow_pickle=False)}
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise ImgrealError("it is empty or no .npz archive; write it again")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            return dict(archive)


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays of an .npz, .json or .mat file by name; that of an .npy file has an empty name."""
    try:
        return _read_arrays(path)
    except (ImgrealError, MemoryError, PermissionError):
        raise
    except NotImplementedError as error:
        raise ImgrealError("it is a MATLAB 7.3 file; save it again with the option -v7") from error
    except Exception as error:  # each reader has its own errors for a damaged file
        raise ImgrealError(f"it cannot be read ({error}); write it again") from error


def load_model(path: PathLike) -> Any:
    """The model in a file, as the class of its ``kind``."""
    path = Path(path)
    with naming(path):
        if not path.is_file():
            raise ImgrealError("there is no such file; check the name")
        if path.suffix.lower() not in (".npz", ".json", ".mat"):
            raise ImgrealError("it is not a model file; give an .npz, .json or .mat file")
        arrays = read_arrays(path)
        version = np.ravel(arrays.pop("format_version", FORMAT_VERSION)).tolist()
        if version != [FORMAT_VERSION]:
            found = ", ".join(map(str, version))
            raise ImgrealError(
                f"its format_version is {found}, and this imgreal reads {FORMAT_VERSION}; upgrade imgreal"
            )
        kind = "".join(map(str, np.ravel(arrays.pop("kind", "")))).strip().lower()
        if kind not in _CLASSES:
            raise ImgrealError(
                f"its kind is {repr(kind) if kind else 'missing'}; set kind to one of {', '.join(_CLASSES)}"
            )
        module = import_module(f"imgreal.models.{kind.replace('-', '_')}")
        return getattr(module, _CLASSES[kind]).from_arrays(arrays)


def check_model_output(path: PathLike, *, overwrite: bool = False, inputs: tuple[PathLike | None, ...] = ()) -> None:
    """Refuse, before any work, a name that ``save_model`` would refuse."""
    if Path(path).suffix.lower() != ".npz":
        raise ParameterError(f"{path}: a model is written as .npz; change the ending")
    check_output(path, overwrite=overwrite, inputs=inputs)


def save_model(path: PathLike, model: Model, *, overwrite: bool = False) -> None:
    """Write the model atomically."""
    check_model_output(path, overwrite=overwrite)
    arrays: dict[str, Any] = {"kind": model.kind, "format_version": FORMAT_VERSION, **model.to_arrays()}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)
