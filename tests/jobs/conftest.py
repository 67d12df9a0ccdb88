"""The engine is tested with an operation whose result is known exactly."""

from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from imgreal.cli.console import with_console
from imgreal.cli.images import image_options, run_images
from imgreal.errors import ImgrealError
from imgreal.jobs.operation import Findings


@dataclass(frozen=True)
class Centre:
    """Take each part's own mean off, and add ``level``. A part whose first voxel is 13 fails, and 14 is Ctrl-C."""

    level: float
    dimensions: int
    calls: list
    command = "denoise3d"

    def settings(self):
        return {"level": self.level}

    def run(self, data, context):
        self.calls.append((data.shape, context))
        if data.flat[0] == 13:
            raise ImgrealError("unlucky; try another")
        if data.flat[0] == 14:
            raise KeyboardInterrupt
        report = {"estimated_rmse": float(data.mean()), "noise": {"sigma": 2.0}}
        warnings = (f"bright at {data.mean():.1f}",) if data.mean() > 1000 else ()
        return data - data.mean() + self.level, Findings(report, ("centred",), warnings)


@pytest.fixture
def centre(tmp_path, monkeypatch):
    """Call a command that runs ``Centre``, in ``tmp_path``. ``centre.calls`` lists what the last call worked on."""
    monkeypatch.chdir(tmp_path)

    @click.command()
    @click.option("--level", default=0.0)
    @click.option("--dimensions", default=3)
    @image_options
    @with_console
    def command(console, level, dimensions, **shared):
        click.get_current_context().meta["imgreal.arguments"] = ("denoise3d", *call.arguments)
        run_images(Centre(level, dimensions, call.calls), console, **shared)

    def call(*arguments, status=0):
        call.calls, call.arguments = [], [str(argument) for argument in arguments]
        result = CliRunner().invoke(command, call.arguments, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return call


@pytest.fixture
def listing():
    """The names in a folder, hidden ones included."""
    return lambda folder=".": sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture
def stack(tmp_path, rng):
    """Write an ImageJ TIFF of noisy counts below ``tmp_path``, and return its voxels."""

    def write(name, shape=(3, 8, 10), axes="ZYX", first=None):
        data = rng.poisson(100 + 60 * np.sin(np.arange(shape[-1]) / 4), shape).astype(np.uint16)
        data.flat[0] = first or 100
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        metadata = {"axes": axes, "spacing": 0.5, "unit": "um"}
        tifffile.imwrite(tmp_path / name, data, imagej=True, resolution=(10, 10), metadata=metadata)
        return data

    return write
