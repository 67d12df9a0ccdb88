"""``imgreal info``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.reading import reading_options, take_reading
from imgreal.cli.values import PATH

_LISTED_SERIES = 20
_OPTICS = {
    "modality": "{}",
    "numerical_aperture": "NA {:.3g}",
    "immersion_index": "immersion index {:.4g}",
    "sample_index": "sample index {:.4g}",
    "excitation_nm": "excitation {:.0f} nm",
    "emission_nm": "emission {:.0f} nm",
    "pinhole_airy": "pinhole {:.3g} Airy units",
}


@click.command("info")
@click.argument("path", metavar="INPUT", type=PATH)
@reading_options
@click.option("--noise/--no-noise", default=True, help="Fit the noise (default), or read only the header.")
@with_console
def command(console: Console, path: Path, **options: Any) -> None:
    """Show a file's axes, shape, type, voxel size, optics and noise.

    This is how every other command reads the file.

    \b
    Example:
      imgreal info stack.tif
    """
    from imgreal.jobs.inspection.info import describe_file

    reading = take_reading(options)
    report = describe_file(path, reading, **options)
    console.say(str(path))
    for label, text in _rows(report):
        console.say(f"  {label:<16}{text}")
    for warning in report["warnings"]:
        console.warn(f"{path}: {warning}")
    console.result(report)


def _rows(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield from _layout_rows(report)
    for channel, optics in enumerate(report["optics"]):
        if optics:
            yield _of_channel("optics", channel, report), _optics_line(optics)
    for channel, noise in enumerate(report["channel_noise"]):
        if noise:
            yield _of_channel("noise", channel, report), _noise_line(noise)
            if noise.get("description"):
                yield "", noise["description"]
    yield from _file_rows(report)
    for note in report["notes"]:
        yield "note", note


def _layout_rows(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    voxel = report["voxel_size"]
    lengths = (
        f"{axis} {f'{voxel[axis]:.6g} µm' if axis in voxel else 'unknown'}" for axis in "ZYX" if axis in report["axes"]
    )
    yield "axes", report["axes"]
    yield "shape", " × ".join(map(str, report["shape"]))
    yield "dtype", report["dtype"]
    yield "voxel size", ", ".join(lengths) if voxel else "unknown"
    if report["frame_interval"] and "T" in report["axes"]:
        yield "frame interval", f"{report['frame_interval']:.6g} s"
    for key in ("origin", "stage_position"):
        if report[key]:
            yield key.replace("_", " "), ", ".join(f"{axis} {at:.6g} µm" for axis, at in report[key].items())
    if report["intensity_unit"]:
        yield "intensity unit", report["intensity_unit"]
    if report["channel_names"]:
        yield "channels", ", ".join(report["channel_names"])


def _file_rows(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if report["series_count"] > 1:
        for number, name in enumerate(report["series_names"][:_LISTED_SERIES]):
            yield f"series {number}", name
        if report["series_count"] > _LISTED_SERIES:
            yield "…", f"{report['series_count']} series in all; --json names them"
    if report["file_count"] > 1:
        yield "files", f"{report['file_count']}, from {report['files'][0].name} to {report['files'][-1].name}"
    if report["command"]:
        yield "made by", report["command"]


def _of_channel(label: str, channel: int, report: Mapping[str, Any]) -> str:
    return f"{label}, C {channel}" if "C" in report["axes"] else label


def _optics_line(optics: Mapping[str, Any]) -> str:
    return ", ".join(form.format(optics[key]) for key, form in _OPTICS.items() if key in optics)


def _noise_line(noise: Mapping[str, Any]) -> str:
    if not noise["sigma"]:
        return "none found"
    correlated = f", correlated along {', '.join(noise['correlation'])}" if noise["correlation"] else ""
    return f"σ {noise['sigma']:.4g}, gain {noise['gain']:.4g}{correlated}"
