import errno
import os
import subprocess
import sys

import pytest

from imgreal.errors import ImgrealError, ParameterError, describe
from imgreal.io.disk.atomic import atomic_path, check_output


def test_a_result_appears_only_when_the_block_succeeds(tmp_path):
    result = tmp_path / "new" / "result.txt"
    with atomic_path(result) as temporary:
        temporary.write_text("done")
        assert not result.exists()
    assert list(result.parent.iterdir()) == [result]
    assert result.read_text() == "done"


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_keeps_the_old_result_and_leaves_nothing_else(tmp_path, failure):
    result = tmp_path / "result.txt"
    result.write_text("old")
    with pytest.raises(type(failure)) as caught, atomic_path(result) as temporary:
        temporary.write_text("half")
        raise failure
    assert list(tmp_path.iterdir()) == [result]
    assert result.read_text() == "old"
    if isinstance(failure, OSError):
        assert describe(caught.value) == f"{result}: No space left on device"


def test_the_next_attempt_clears_what_a_killed_process_left(tmp_path):
    result = tmp_path / "result.tif"
    script = "import os, sys; from imgreal.io.disk.atomic import atomic_path\n"
    script += "with atomic_path(sys.argv[1]) as path: path.write_text('half'); os._exit(9)"
    assert subprocess.run([sys.executable, "-c", script, result], check=False).returncode == 9
    assert list(tmp_path.iterdir())
    assert not list(tmp_path.rglob("*.tif"))
    with atomic_path(result) as temporary:
        temporary.write_text("whole")
    assert list(tmp_path.iterdir()) == [result]


def test_a_store_replaces_a_store_but_never_an_ordinary_folder(tmp_path):
    store = tmp_path / "image.zarr"
    for chunk in ("old", "new"):
        with atomic_path(store) as temporary:
            temporary.mkdir()
            (temporary / ".zgroup").touch()
            (temporary / chunk).touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == [".zgroup", "image.zarr", "new"]
    with pytest.raises(ParameterError, match="folder"):
        check_output(tmp_path, overwrite=True)
    with pytest.raises(ParameterError, match="folder"), atomic_path(tmp_path):
        pass
    with pytest.raises(ParameterError, match="inside the input"):
        check_output(store / "result.tif", inputs=[store])


def test_an_input_is_never_replaced_under_any_name(tmp_path):
    source = tmp_path / "input.tif"
    source.touch()
    (tmp_path / "soft.tif").symlink_to(source)
    (tmp_path / "hard.tif").hardlink_to(source)
    for name in ("input.tif", "soft.tif", "hard.tif", f"../{tmp_path.name}/input.tif", "absent/../input.tif"):
        with pytest.raises(ParameterError, match="never replaced"):
            check_output(tmp_path / name, overwrite=True, inputs=[None, source])


def test_an_existing_result_needs_overwrite_and_a_file_is_no_folder(tmp_path):
    result = tmp_path / "result.tif"
    result.touch()
    check_output(result, overwrite=True)
    with pytest.raises(ImgrealError, match="--overwrite"):
        check_output(result)
    with pytest.raises(ImgrealError, match="cannot write in"):
        check_output(result / "inner.tif")


def test_the_longest_name_can_be_written(tmp_path):
    result = tmp_path / ("é" * 125 + ".tif")
    with atomic_path(result) as temporary:
        temporary.touch()
    assert list(tmp_path.iterdir()) == [result]


def test_the_content_is_synced_before_it_takes_its_name(tmp_path, monkeypatch):
    result, synced = tmp_path / "result.tif", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_size, result.exists())))
    with atomic_path(result) as draft:
        draft.write_text("whole")
    assert synced == [(5, False)]
