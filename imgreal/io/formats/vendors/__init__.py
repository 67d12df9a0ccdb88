"""The formats of microscope makers, through the libraries of the ``formats`` extra."""

from imgreal.io.formats.vendors.lif import read as read_lif  # noqa: F401
from imgreal.io.formats.vendors.mrc import read as read_mrc  # noqa: F401
from imgreal.io.formats.vendors.nd2 import read as read_nd2  # noqa: F401
