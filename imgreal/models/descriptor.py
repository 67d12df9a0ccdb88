"""Commuting descriptor models, whose singular parts run backwards from the far end of an axis."""

from dataclasses import dataclass, field
from typing import ClassVar

from imgreal.linalg.recursion import powers
from imgreal.linalg.svd import Matrix
from imgreal.models.commuting import Commuting


@dataclass(frozen=True, eq=False)
class Descriptor(Commuting):
    """``Eᵢ x[k + eᵢ] = Aᵢ x[k]``, so that ``y[k] = C ∏ᵢ Aᵢ^kᵢ Eᵢ^(Nᵢ−1−kᵢ) x0`` with N the ``shape``."""

    E: Matrix = field(kw_only=True)

    kind: ClassVar[str] = "descriptor"
    _families: ClassVar[str] = "AE"

    def evolution(self, axis: int) -> Matrix:
        return super().evolution(axis) @ powers(self.E[axis], self.shape[axis])[::-1]
