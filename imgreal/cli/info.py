"""``imgreal info``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.values import PATH

_LISTED_SERIES = 20


@click.command("info")
@click.argument("path", metavar="INPUT", type=PATH)
@click.option("--axes", metavar="ZYX", help="Override the file's axes.")
@click.option("--series", type=click.IntRange(min=0), metavar="N", help="The position or scene, from 0.")
@click.option("--stack", is_flag=True, help="Read a folder as the slices of one stack.")
@click.option("--noise/--no-noise", default=True, help="Fit the noise (default), or read only the header.")
@with_console
def command(console: Console, path: Path, **options: Any) -> None:
    """Show a file's axes, shape, type, voxel size and noise.

    This is how every other command reads the file.

    \b
    Example:
      imgreal info stack.tif
    """
    from imgreal.jobs.inspection.info import describe_file

    report = describe_file(path, **options)
    console.say(str(path))
    for label, text in _rows(report):
        console.say(f"  {label:<16}{text}")
    for warning in report["warnings"]:
        console.warn(f"{path}: {warning}")
    console.result(report)


def _rows(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    voxel, names = report["voxel_size"], report["channel_names"]
    lengths = (
        f"{axis} {f'{voxel[axis]:.6g} µm' if axis in voxel else 'unknown'}" for axis in "ZYX" if axis in report["axes"]
    )
    yield "axes", report["axes"]
    yield "shape", " × ".join(map(str, report["shape"]))
    yield "dtype", report["dtype"]
    yield "voxel size", ", ".join(lengths) if voxel else "unknown"
    if report["frame_interval"] and "T" in report["axes"]:
        yield "frame interval", f"{report['frame_interval']:.6g} s"
    if names:
        yield "channels", ", ".join(names)
    for channel, noise in enumerate(report["channel_noise"]):
        if noise:
            yield f"noise, C {channel}" if "C" in report["axes"] else "noise", _noise_line(noise)
    if report["series_count"] > 1:
        for number, name in enumerate(report["series_names"][:_LISTED_SERIES]):
            yield f"series {number}", name
        if report["series_count"] > _LISTED_SERIES:
            yield "…", f"{report['series_count']} series in all; --json names them"
    if report["file_count"] > 1:
        yield "files", str(report["file_count"])
    if report["command"]:
        yield "made by", report["command"]
    for note in report["notes"]:
        yield "note", note


def _noise_line(noise: Mapping[str, Any]) -> str:
    if not noise["sigma"]:
        return "none found"
    correlated = f", correlated along {', '.join(noise['correlation'])}" if noise["correlation"] else ""
    return f"σ {noise['sigma']:.4g}, gain {noise['gain']:.4g}{correlated}"
