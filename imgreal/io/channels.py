"""Pick some of an image's channels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imgreal.errors import ParameterError
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.regions import Region

PER_CHANNEL = ("channel_names", "luts", "optics")  # the fields of Image with one value for each channel, or none
_ALL_BUT = "not:"


def channel_numbers(choice: str, count: int, names: Sequence[str]) -> list[int]:
    """The channels that ``0,2``, ``1-3``, ``DAPI,GFP`` or ``not:TL`` means, in the image's order."""
    listed: set[int] = set()
    for word in (word.strip() for word in choice.removeprefix(_ALL_BUT).split(",")):
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if span and int(span[2] or span[1]) < count:
            meant = set(range(int(span[1]), int(span[2] or span[1]) + 1))
        else:  # a name may be a number too, such as 488
            meant = {number for number, name in enumerate(names) if word and name.casefold() == word.casefold()}
        if not meant:
            known = f", or the names {', '.join(names)}" if any(names) else ""
            raise ParameterError(f"there is no channel {word!r}; give --channels numbers from 0 to {count - 1}{known}")
        listed |= meant
    numbers = sorted(set(range(count)) - listed if choice.startswith(_ALL_BUT) else listed)
    if not numbers:
        raise ParameterError(f"--channels {choice} leaves no channel; keep at least one")
    return numbers


def pick_channels(image: Image[LazyArray], choice: str) -> Image[LazyArray]:
    numbers = channel_numbers(choice, image.channels, image.channel_names)
    if len(numbers) == image.channels:
        return image
    place = image.axes.index("C")
    kept: dict[str, Any] = {
        field: tuple(values[number] for number in numbers) for field in PER_CHANNEL if (values := getattr(image, field))
    }
    kept |= {"rgb": False, "notes": (*image.notes, f"of {image.channels} channels, {numbers} are taken")}
    if len(numbers) == 1:
        data, axes = image.data.select({place: numbers[0]}), image.axes.replace("C", "")
        return replace(image, data=data, axes=axes, stored_axes=image.stored_axes.replace("C", "1"), **kept)

    def read(region: Region) -> np.ndarray:
        regions = ((*region[:place], slice(at, at + 1), *region[place + 1 :]) for at in numbers[region[place]])
        return np.concatenate([image.data.read(each) for each in regions], place)

    shape = (*image.shape[:place], len(numbers), *image.shape[place + 1 :])
    return replace(image, data=LazyArray(shape, image.dtype, read), **kept)
