"""The napari plugin: a reader and two widgets. Only napari imports it."""
