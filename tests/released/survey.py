"""List what a version of imgreal offers, as lines of text that later versions must still give.

To pin a release, run this file with that release installed: ``python survey.py tests/released/VERSION``.
"""

import contextlib
import inspect
import json
import shlex
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner

import imgreal
from imgreal.cli.main import main

CALLS = """
simulate cells -o raw/cells.tif --clean truth.tif --photons 50 --shape 8,24,24
simulate balls -o balls.tif --sigma 50 --shape 8,12,12
simulate cells -o plane.tif --photons 500 --shape 40,40 --psf gaussian:1
info raw/cells.tif
compare raw/cells.tif truth.tif --max-rmse 1000
denoise3d raw/cells.tif -o local.tif --reference truth.tif --effort fast --no-report
denoise3d balls.tif -o separable.tif --method separable --no-report
denoise3d raw -o batch --effort fast --dry-run
denoise3d raw -o batch --effort fast
denoise3d raw gone.tif -o batch --effort fast
restore2d plane.tif -o sharp.tif --psf gaussian:1 --no-report
restore2d plane.tif -o irka.tif --psf gaussian:1 --method irka --rank 4 --no-report
restore2d plane.tif -o sylvester.tif --psf gaussian:1 --method sylvester --no-report
realize balls.tif -o separable.npz --ranks 2,2 --orders 3,4,3 --no-report
realize decay.csv -o lti.npz --model impulse --no-report
realize record.csv -o io.npz --model io --inputs u --outputs y --order 1 --no-report
realize waves.npy -o commuting.npz --model commuting --no-report
realize waves.npy -o descriptor.npz --model descriptor --no-report
inspect-svd balls.tif -o spectra.csv
render separable.npz -o rendered.tif
render io.npz -o predicted.csv --input record.csv --inputs u
filter design lowpass -o fir.npz --passband 0.2 --stopband 0.8 --order 6,6 --no-report
filter design lowpass -o roesser.npz --passband 0.2 --stopband 0.8 --iir --order 3,3 --no-report
filter apply fir.npz plane.tif -o filtered.tif --no-report
reduce roesser.npz -o reduced.npz --order 2,2 --no-report
transfer reduced.npz
"""
MODELS = ("separable", "lti", "io", "commuting", "descriptor", "fir", "roesser", "fornasini-marchesini")
WAVES = np.cos(0.5 * np.arange(12))[:, None] * 0.9 ** np.arange(10)
DECAY = 0.8 ** np.arange(30)
DRIVE = np.random.default_rng(0).standard_normal(200)
RESPONSE = np.convolve(DRIVE, DECAY)[:200]
FORNASINI_MARCHESINI = [[[0.3]], [[0.2]], [[1.0]], [[0.5]], [[1.0]], [[0.1]]]


def options(command=main, name="imgreal"):
    """Each spelling and choice of each option, and the place of each argument."""
    yield name
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    yield from (f"{name} argument {place} nargs={each.nargs}" for place, each in enumerate(arguments))
    for each in command.params:
        spellings = ["argument"] if each in arguments else each.opts + each.secondary_opts
        for spelling in spellings:
            yield f"{name} {spelling}{'' if getattr(each, 'is_flag', True) else ' VALUE'}"
            yield from (f"{name} {spelling} {choice}" for choice in getattr(each.type, "choices", ()))
            if not each.required and each not in arguments:
                yield f"{name} without {spelling}"
    for sub in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from options(command.get_command(None, sub), f"{name} {sub}")


def signatures():
    for name in imgreal.__all__:
        yield name
        yield from _parameters(name, getattr(imgreal, name))


def _parameters(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's
        return
    for place, each in enumerate(parameters):
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name} at {place})"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"{name}({each.name}=)"
        if each.default is not each.empty:
            yield f"{name}(without {each.name})"


def json_keys():
    """Makes its files in the working folder."""
    np.save("waves.npy", WAVES)
    np.savetxt("decay.csv", np.c_[np.arange(30) / 2, DECAY], delimiter=",", header="Time [s],y", comments="")
    np.savetxt("record.csv", np.c_[DRIVE, RESPONSE], delimiter=",", header="u,y", comments="")
    for call in CALLS.strip().splitlines():
        result = CliRunner().invoke(main, [*shlex.split(call), "--json"], catch_exceptions=False)
        assert result.exit_code == ("gone.tif" in call), (call, result.output)
        yield from _paths(f"{call}: ", json.loads(result.stdout))
    with Path("batch/summary.csv").open(encoding="utf-8-sig") as file:
        yield from (f"summary.csv: {column} at {at}" for at, column in enumerate(file.readline().strip().split(",")))


def attributes():
    """Of all that the public functions return, and of the objects of imgreal within them."""
    for name, result in _results().items():
        yield from _paths(name, result)


def _results():
    rng = np.random.default_rng(0)
    volume = rng.poisson(200 + 100 * np.sin(np.arange(24) / 3), (8, 24, 24)).astype(float)
    equation = (np.diag([1.0, 2, 3]), np.eye(3), np.eye(3), np.diag([3.0, 4, 6]), rng.random((3, 3)))
    specification = imgreal.band_specification("lowpass", (0.2,), (0.8,))
    design = imgreal.design_filter(specification, order=(4, 4))
    roesser, commuting = imgreal.as_roesser(design.model), imgreal.realize_commuting(WAVES)
    return {
        "Image": imgreal.Image(volume),
        "compare": imgreal.compare(volume, volume + 1),
        "fit_noise": imgreal.fit_noise(volume),
        "denoise": imgreal.denoise(volume, effort="fast", sigma=None, gain=None, offset=None, hot_pixels=True),
        "denoise separable": imgreal.denoise(volume, "separable", ranks=(1, 1)),
        "restore": imgreal.restore(volume[0], "gaussian:1", "sylvester", lambda_=0.1),
        "solve_sylvester_irka": imgreal.solve_sylvester_irka(*equation, 2),
        "realize_separable": imgreal.realize_separable(volume),
        "realize_impulse": imgreal.realize_impulse(DECAY),
        "realize_input_output": imgreal.realize_input_output(DRIVE, RESPONSE, order=1),
        "realize_commuting": commuting,
        "realize_descriptor": imgreal.realize_descriptor(WAVES),
        "list_modes": imgreal.list_modes(commuting.model),
        "FornasiniMarchesini": imgreal.FornasiniMarchesini(*FORNASINI_MARCHESINI),
        "band_specification": specification,
        "design_filter": design,
        "stability": imgreal.stability(roesser),
        "reduce_model": imgreal.reduce_model(roesser, (2, 2), method="pseudo"),
        "transfer_function": imgreal.transfer_function(roesser),
    }


def _paths(path, value, depth=4):
    if not depth:
        return
    if isinstance(value, Mapping):
        children = {f"[{key}]": item for key, item in value.items()}
    elif type(value).__module__.startswith("imgreal"):
        children = {f".{name}": getattr(value, name) for name in dir(value) if not name.startswith("_")}
    else:
        for item in value if isinstance(value, list | tuple) else ():
            yield from _paths(path, item, depth)
        children = {}
    for step, child in children.items():
        yield path + step
        yield from _parameters(path + step, child) if inspect.ismethod(child) else _paths(path + step, child, depth - 1)


SURVEYS = (options, signatures, json_keys, attributes)


def _grouped(lines):
    """Lines that start alike share their start, to keep the record small."""
    groups = {}
    for line in sorted(set(lines)):
        cut = next((line.index(mark) for mark in (": ", " -", " without", "(") if mark in line), line.rfind("."))
        groups.setdefault(line[: max(cut, 0)], []).append(line[max(cut, 0) :])
    return "{\n" + ",\n".join(f"{json.dumps(start)}: {json.dumps(ends)}" for start, ends in groups.items()) + "\n}\n"


def recorded(path):
    return {start + end for start, ends in json.loads(path.read_text()).items() for end in ends}


def pin(release):
    """Write the surveys, a model of each kind with what it generates, and a batch with its input."""
    (release / "models").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for survey in SURVEYS:
            (release / f"{survey.__name__}.json").write_text(_grouped(survey()))
        imgreal.save_model("fornasini-marchesini.npz", imgreal.FornasiniMarchesini(*FORNASINI_MARCHESINI))
        for name in MODELS:
            shutil.copy(f"{name}.npz", release / "models")
            shape = ["--shape", "6,6"] if name in ("roesser", "fornasini-marchesini") else []
            call = ["render", f"{name}.npz", "-o", str(release / "models" / f"{name}.npy"), *shape]
            assert CliRunner().invoke(main, call).exit_code == 0, name
        shutil.rmtree("batch")
        assert CliRunner().invoke(main, ["denoise3d", "raw", "-o", "batch", "--effort", "fast"]).exit_code == 0
        for name in ("raw", "batch"):
            shutil.copytree(name, release / name)


if __name__ == "__main__":
    pin(Path(sys.argv[1]).resolve())
