"""The operation of ``restore2d``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from imgreal.engine.operation import Context, Findings
from imgreal.jobs.images.psf_source import PSFSource
from imgreal.reports.panels import Chart, Mark, Panel, Picture, Series
from imgreal.restoration.api import restore
from imgreal.restoration.psf import PSF
from imgreal.restoration.result import Restored

_NO_ESTIMATE = "the detail that the blur removed leaves no trace in the data, so its error cannot be estimated"


def _panels(data: np.ndarray, psf: PSF, result: Restored) -> tuple[Panel, ...]:
    middle = tuple(slice(max(0, length // 2 - 160), length // 2 + 160) for length in data.shape)
    spectra = {"before": data[middle], "after": result.image[middle]}
    values = {name: np.linalg.svd(plane.astype(float), compute_uv=False) for name, plane in spectra.items()}
    series = tuple(Series(np.arange(1, len(each) + 1), each, name) for name, each in values.items())
    panels: list[Panel] = [
        Chart("Singular values of the image's middle", "index", "singular value", series, log_y=True)
    ]
    lambda_ = result.report["lambda"]
    if result.choice:
        curve, mark = (Series(result.choice.places, result.choice.values),), (Mark("x", lambda_, f"λ = {lambda_:.3g}"),)
        panels.append(
            Chart("Choice of λ", "λ", result.choice.name, curve, mark, True, bool(result.choice.values.min() > 0))
        )
    else:
        length = max(256, psf.kernel.shape[1])
        blur = Series(np.fft.rfftfreq(length), np.maximum(abs(np.fft.rfft(psf.kernel.sum(0), length)), 1e-5))
        mark = (Mark("y", lambda_, f"λ = {lambda_:.3g}"),)
        panels.append(
            Chart("λ against the blur", "cycles per pixel along X", "contrast passed", (blur,), mark, log_y=True)
        )
    if result.convergence:
        steps = (Series(result.convergence.places, result.convergence.values, style="both"),)
        panels.append(Chart("Convergence", "step", result.convergence.name, steps, log_y=True))
    return (*panels, Picture("PSF", psf.kernel))


@dataclass(frozen=True)
class Restore:
    psf: PSFSource
    method: str
    options: Mapping[str, Any]

    command: ClassVar[str] = "restore2d"
    dimensions: ClassVar[int] = 2

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "psf": self.psf.fingerprint,
            **{name.rstrip("_"): value for name, value in self.options.items()},
        }

    def run(self, data: np.ndarray, context: Context) -> tuple[np.ndarray, Findings]:
        psf = self.psf.at(context.voxel_size)
        result = restore(data, psf, self.method, threads=context.threads, **self.options)
        report = {**result.report, "estimated_rmse": None, "estimated_rmse_note": _NO_ESTIMATE}
        facts = f"{self.method} method, λ {report['lambda']:.3g}" + (
            f", rank {report['rank']}" if "rank" in report else ""
        )
        summary = (facts, *([f"PSF: {'; '.join(psf.notes)}"] if psf.notes else []))
        return result.image, Findings(
            report, summary, result.warnings, _panels(data, psf, result) if context.pictured else ()
        )
