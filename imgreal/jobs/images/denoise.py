"""The operations of ``denoise3d``."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from imgreal.engine.operation import Context, Findings
from imgreal.regions import Source
from imgreal.reports.panels import Panel, spectrum_chart

if TYPE_CHECKING:
    from imgreal.denoising.local import LocalDenoiser


@dataclass(frozen=True)
class DenoiseLocal:
    effort: str = "normal"
    sigma: float | None = None
    gain: float | None = None
    offset: float | None = None
    hot_pixels: bool = True

    command: ClassVar[str] = "denoise3d"
    dimensions: ClassVar[int] = 3

    def settings(self) -> dict[str, Any]:
        return {"method": "local", **asdict(self)}

    def fit(self, source: Source, context: Context) -> "_FittedLocal":
        from imgreal.denoising.local import LocalDenoiser  # loads Numba, which a refusal or a skip need not wait for

        return _FittedLocal(LocalDenoiser.fit(source, **asdict(self)))


@dataclass(frozen=True)
class _FittedLocal:
    denoiser: "LocalDenoiser"

    @property
    def halo(self) -> tuple[int, ...]:
        return self.denoiser.halo

    def memory(self, tile_shape: tuple[int, ...], threads: int) -> int:
        return self.denoiser.memory(tile_shape, threads)

    def apply(self, tile: np.ndarray, origin: tuple[int, ...], context: Context) -> np.ndarray:
        return self.denoiser.apply(tile, origin, threads=context.threads, progress=context.progress)

    def findings(self, source: Source, result: np.ndarray | None, context: Context) -> Findings:
        denoiser = self.denoiser
        report, warnings = {"method": "local", **denoiser.to_dict()}, denoiser.warnings
        panels: tuple[Panel, ...] = ()
        if context.assess:
            assessment = denoiser.assess(source, result, threads=context.threads)
            report |= assessment.to_dict()
            warnings += assessment.warnings
            if context.pictured and len(assessment.singular_values):
                title = "Singular values of the blocks"
                panels = (spectrum_chart(assessment.singular_values, title=title, noise_floor=assessment.noise_floor),)
        facts = [f"local method, {denoiser.effort} effort", f"gain {report['noise']['gain']:.4g}"]
        counts = {"hot pixels repaired": report["hot_pixels"], "saturated voxels": report["saturated_voxels"]}
        facts += [f"{what}: {count}" for what, count in counts.items() if count]
        return Findings(report, (", ".join(facts),), warnings, panels)


@dataclass(frozen=True)
class DenoiseSeparable:
    ranks: tuple[int, ...] | None = None
    orders: tuple[int, ...] | None = None
    middle_axis: str | None = None
    background: float | None = None
    sigma: float | None = None
    gain: float | None = None
    offset: float | None = None

    command: ClassVar[str] = "denoise3d"
    dimensions: ClassVar[int] = 3

    def settings(self) -> dict[str, Any]:
        return {"method": "separable", **asdict(self)}

    def run(self, data: np.ndarray, context: Context) -> tuple[np.ndarray, Findings]:
        from imgreal.denoising.separable import denoise_separable
        from imgreal.jobs.models.fitted_model import spectrum_panels
        from imgreal.jobs.models.realize_separable import axis_number, counts

        fit = denoise_separable(data, **asdict(self) | {"middle_axis": axis_number(self.middle_axis, context.axes)})
        realization = fit.realization
        report = {"method": "separable", "noise": fit.noise.to_dict(), **realization.to_dict()}
        warnings = realization.warnings + fit.noise.warnings
        if context.assess:
            from imgreal.denoising.risk import assess_model

            assessment = assess_model(data, fit.image, fit.noise, realization.parameters)
            report |= assessment.to_dict()
            warnings += assessment.warnings
        summary = "separable method, ranks {}, orders {}".format(*counts(realization))
        return fit.image, Findings(report, (summary,), warnings, spectrum_panels(realization.spectra))
