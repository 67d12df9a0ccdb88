from imgreal.io.formats.vendors.czi import read  # noqa: F401
