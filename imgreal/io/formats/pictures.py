"""PNG, and the other everyday picture formats: JPEG and BMP. They are decoded whole."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from imgreal.errors import ImgrealError
from imgreal.io.colours import from_palette
from imgreal.io.lazy import LazyArray
from imgreal.io.stored import JPEG_NOTE, Stored

_PNG_DEPTH_AT = 24


def read(path: Path, resources: ExitStack) -> list[Stored]:
    try:
        picture = resources.enter_context(PIL.Image.open(path, formats=("PNG", "JPEG", "BMP")))
    except PIL.Image.DecompressionBombError as error:
        raise ImgrealError(f"the picture is too large; save it as TIFF if its header is right ({error})") from error
    if getattr(picture, "n_frames", 1) > 1:
        raise ImgrealError("the picture is animated; save its frames as a TIFF stack")
    details: dict[str, Any] = {"notes": []}
    if picture.format == "PNG" and picture.mode in ("RGB", "RGBA"):  # Pillow would cut 16-bit colour to 8 bits
        import imagecodecs

        picture.verify()
        array = imagecodecs.png_decode(path.read_bytes())[
            ..., : len(picture.mode)
        ]  # a transparent colour is no channel
    elif picture.format == "PNG" and picture.mode == "L":  # Pillow stretches 2 and 4 bits to 8
        array = np.asarray(picture) // (255 // (2 ** path.read_bytes()[_PNG_DEPTH_AT] - 1))
    else:
        array = np.asarray(picture)
    if picture.mode == "P":
        details["luts"] = [from_palette(np.reshape(picture.getpalette() or [0, 0, 0], (-1, 3)).T)]
    if picture.format == "JPEG":
        details["notes"].append(JPEG_NOTE)
    if picture.mode in ("LA", "RGBA") and (array[..., -1] == np.iinfo(array.dtype).max).all():
        array = array[..., :-1]
        details["notes"].append("the alpha channel is opaque everywhere and is left out")
    return [Stored(LazyArray.of(array), "YXS"[: array.ndim], details=details | {"rgb": picture.mode.startswith("RGB")})]
