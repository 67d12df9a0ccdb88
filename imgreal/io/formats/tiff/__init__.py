"""TIFF and its dialects."""

from imgreal.io.formats.tiff.series import read, read_set

__all__ = ["read", "read_set"]
