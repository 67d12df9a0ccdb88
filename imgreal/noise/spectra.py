"""The sample as a list of parts."""

from typing import Any

from imgreal.noise.sample import Sample
from imgreal.regions import Source


def read_sample(source: Source) -> list[Any]:
    return list(Sample.read(source).parts)
