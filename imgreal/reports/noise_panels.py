"""The noise model beside what it was fitted to, so that a user can see whether it holds."""

from typing import TYPE_CHECKING

import numpy as np

from imgreal.reports.panels import Chart, Mark, Panel, Series

if TYPE_CHECKING:
    from imgreal.noise.model import NoiseModel


def noise_panels(noise: "NoiseModel") -> tuple[Panel, ...]:
    """The variance against the intensity, and the spectrum within a plane; none for an image without noise."""
    evidence = noise.evidence
    if evidence is None:
        return ()
    levels = np.linspace(evidence.level[0], evidence.level[-1], 80)
    series = (
        Series(evidence.level, evidence.variance, "measured", "points"),
        Series(levels, noise.variance(levels), "model"),
    )
    variance = Chart("Noise against intensity", "intensity", "variance", series)
    if evidence.spectrum is None:
        return (variance,)
    frequency, (measured, model) = evidence.spectrum.profiles(noise.in_plane())
    spectra = (
        *(Series(frequency, power, f"along {axis}", "points") for axis, power in zip("YX", measured, strict=True)),
        *(Series(frequency, power, f"model, {axis}") for axis, power in zip("YX", model, strict=True)),
    )
    zero = (Mark("y", 0, ""),)  # without it, the scale would blow a misfit of a few percent up
    return variance, Chart("Spectrum of the noise", "cycles per pixel", "relative power", spectra, zero)
