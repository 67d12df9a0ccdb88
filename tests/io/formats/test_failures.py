import errno
import io

import pytest
import tifffile

from imgreal.io.formats.failures import reading_failure


def failing_disk():
    raise OSError(errno.EIO, "Input/output error")


@pytest.mark.parametrize(
    ("fail", "words"),
    [
        (lambda: tifffile.TiffFile(io.BytesIO(b"not a TIFF")), "damaged"),
        (lambda: tifffile.no_such_name, "imgreal failed"),
        (lambda: tifffile.imread(io.BytesIO(b""), no_such_option=1), "imgreal failed"),
        (lambda: {}["key"], "imgreal failed"),
        (failing_disk, "the system could not"),
    ],
)
def test_only_a_parsers_objection_is_damage(fail, words):
    with pytest.raises(Exception) as caught:
        fail()
    assert str(reading_failure(caught.value)).startswith(words)
