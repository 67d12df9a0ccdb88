"""``imgreal compare``."""

import math
from pathlib import Path
from typing import Any

import click

from imgreal.cli.console import Console, with_console
from imgreal.cli.reading import reading_options, take_reading
from imgreal.cli.values import NON_NEGATIVE, PATH, POSITIVE
from imgreal.errors import ImgrealError


@click.command("compare")
@click.argument("image", type=PATH)
@click.argument("reference", type=PATH)
@click.option("--max-rmse", type=NON_NEGATIVE, help="Exit with status 1 if the RMSE is above this.")
@click.option("--data-range", type=POSITIVE, help="The peak for PSNR and SSIM. Default: the reference's range.")
@reading_options
@with_console
def command(console: Console, image: Path, reference: Path, max_rmse: float | None, **options: Any) -> None:
    """Measure RMSE, PSNR and SSIM against a reference.

    Values are compared as they are stored; nothing is rescaled. Voxels that are NaN in either file are left out.

    \b
    Example:
      imgreal compare clean.tif truth.tif --max-rmse 5
    """
    from imgreal.jobs.inspection.compare import compare_files

    reading = take_reading(options)
    report = compare_files(image, reference, reading, **options)
    passed = max_rmse is None or report["rmse"] <= max_rmse
    psnr = f"{report['psnr']:.2f} dB" if math.isfinite(report["psnr"]) else "infinite"
    console.say(f"RMSE {report['rmse']:.6g}, PSNR {psnr}, SSIM {report['ssim']:.4f} (range {report['data_range']:.6g})")
    for warning in report["warnings"]:
        console.warn(warning)
    console.result(report | {"max_rmse": max_rmse, "passed": passed})
    if not passed:
        raise ImgrealError(f"{image}: the RMSE of {report['rmse']:.6g} is above --max-rmse {max_rmse:g}")
