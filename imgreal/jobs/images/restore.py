"""The operations of ``restore2d`` and ``restore3d``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from imgreal.engine.operation import Context, Findings
from imgreal.errors import ImgrealError
from imgreal.jobs.images.psf_source import PSFSource
from imgreal.jobs.images.restore_findings import findings_of
from imgreal.optics.psf import PSF, check_fits
from imgreal.regions import Source
from imgreal.restoration.api import described, restore
from imgreal.restoration.result import Restoration

if TYPE_CHECKING:
    from imgreal.restoration.deconvolver import Deconvolver


@dataclass(frozen=True)
class _Restore:
    """``psfs`` holds one PSF for all channels, or one for each."""

    psfs: tuple[PSFSource, ...]
    method: str
    options: Mapping[str, Any]

    dimensions: ClassVar[int]

    @classmethod
    def open(cls, psfs: Sequence[str], method: str, options: Mapping[str, Any]) -> Self:
        return cls(tuple(PSFSource.open(text, cls.dimensions) for text in psfs), method, options)

    @property
    def files(self) -> list[Path]:
        return [file for psf in self.psfs for file in psf.files]

    def settings(self) -> dict[str, Any]:
        prints = [psf.fingerprint for psf in self.psfs]
        return {
            "method": self.method,
            "psf": prints[0] if len(prints) == 1 else prints,
            **{name.rstrip("_"): value for name, value in self.options.items()},
        }

    def _psf(self, shape: tuple[int, ...], context: Context) -> PSF:
        if len(self.psfs) not in (1, context.channels):
            raise ImgrealError(
                f"--psf is given {len(self.psfs)} times, but the image has {context.channels} channel(s); "
                "give it once, or once for each channel"
            )
        source = self.psfs[context.channel if len(self.psfs) > 1 else 0]
        return source.at(context.voxel_size, context.optics, shape)

    def fitted(self, source: Source, context: Context) -> "_FittedStack":
        """The local or the lucy method, ready for any tile of a plane or a stack."""
        psf = self._psf(tuple(source.shape), context)
        check_fits(psf.kernel, source.shape)
        from imgreal.restoration.deconvolver import Deconvolver  # loads Numba, which a refusal need not wait for

        fitted = Deconvolver.fit(source, psf.kernel, self.method, threads=context.threads, **self.options)
        return _FittedStack(fitted, self.method, psf, tuple(source.shape))


class RestorePlanes(_Restore):
    command: ClassVar[str] = "restore2d"
    dimensions: ClassVar[int] = 2

    def run(self, data: np.ndarray, context: Context) -> tuple[np.ndarray, Findings]:
        psf = self._psf(data.shape, context)
        result = restore(data, psf, self.method, threads=context.threads, **self.options)
        return result.image, findings_of(result, data, psf, context)


class RestoreStacks(_Restore):
    command: ClassVar[str] = "restore3d"
    dimensions: ClassVar[int] = 3

    def fit(self, source: Source, context: Context) -> "_FittedStack":
        if context.axes != "ZYX" or min(source.shape) < 2:
            raise ImgrealError("the image is no z-stack; use restore2d, or name its Z with --axes")
        return self.fitted(source, context)


@dataclass
class _FittedStack:
    deconvolver: "Deconvolver"
    method: str
    psf: PSF
    shape: tuple[int, ...]
    whole: Restoration | None = None  # kept where one tile is the whole stack, so that no sample need be restored

    @property
    def halo(self) -> tuple[int, ...]:
        return self.deconvolver.halo

    def memory(self, tile_shape: tuple[int, ...], threads: int) -> int:
        return self.deconvolver.memory(tile_shape, threads)

    def apply(self, tile: np.ndarray, origin: tuple[int, ...], context: Context) -> np.ndarray:
        def advance(share: float) -> None:
            context.progress(int(share * tile.size))

        is_whole = tile.shape == self.shape
        result = self.deconvolver.apply(tile, origin, context.threads, advance, assess=is_whole and context.assess)
        self.whole = result if is_whole else None
        return result.image

    def findings(self, source: Source, result: np.ndarray | None, context: Context) -> Findings:
        restored = self.whole or self.deconvolver.apply(*self.deconvolver.sample(source), context.threads)
        findings = findings_of(described(restored, self.method, self.psf), None, self.psf, context)
        return replace(findings, report={**findings.report, "assessed_on": "whole" if self.whole else "sample"})
