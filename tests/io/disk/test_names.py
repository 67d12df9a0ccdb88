from imgreal.io.disk.names import is_image_name, natural_key, split_name


def test_double_endings_are_one_ending():
    assert split_name("day 1/a [b].v2.OME.TIF") == ("a [b].v2", ".ome.tif")
    assert split_name("plate.ome.zarr/") == ("plate", ".ome.zarr")
    assert split_name("notes.txt") == ("notes", ".txt")


def test_litter_and_reports_are_not_images():
    names = ["a.TIF", "._a.tif", ".DS_Store", "Thumbs.db", "a.report.png", "b.png"]
    assert list(filter(is_image_name, names)) == ["a.TIF", "b.png"]


def test_numbers_sort_by_value():
    assert sorted(["z10.tif", "Z2.tif", "z1.tif", "3.tif"], key=natural_key) == ["3.tif", "z1.tif", "Z2.tif", "z10.tif"]
