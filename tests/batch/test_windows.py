"""What differs on Windows, by simulation."""

import os
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import click.core
import pytest

from imgreal.cli import main


@pytest.mark.parametrize("ending", ["tif", "ome.zarr"])
def test_no_draft_has_a_much_longer_path_than_its_result(centre, stack, monkeypatch, ending):
    name = "a long name " * 10
    stack(f"raw/{name}.tif")
    seen, sync = [], os.fsync

    def watch(descriptor):
        seen.extend(str(path) for path in Path("out").rglob("*") if ".partial" in str(path))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", watch)
    centre("raw", "-o", "out", "--format", ending)
    assert 0 < max(map(len, seen)) < len(name)


def test_a_drive_without_inodes_still_tells_results_from_inputs(centre, stack, monkeypatch):
    stack("raw/a.tif")
    centre("raw", "-o", "out")
    stat = os.stat

    def without_inode(*arguments, **options):
        status = stat(*arguments, **options)
        return os.stat_result((status.st_mode, 0, 0, *status[3:]), {"st_mtime_ns": status.st_mtime_ns})

    monkeypatch.setattr(os, "stat", without_inode)
    monkeypatch.setattr(os, "fstat", without_inode)
    assert "1 skipped" in centre("raw", "-o", "out").stderr
    assert "1 done" in centre("raw", "-o", "out", "--overwrite").stderr
    assert "is an input" in centre("raw/a.tif", "-o", "out/../raw/a.tif", "--overwrite", status=2).stderr


def test_a_summary_that_is_open_in_excel_gets_a_warning(centre, stack, monkeypatch, listing):
    stack("raw/a.tif")
    replace = os.replace

    def refuse(draft, path):
        if Path(path).name == "summary.csv":
            raise PermissionError(13, "Access is denied", str(draft))
        replace(draft, path)

    monkeypatch.setattr(os, "replace", refuse)
    assert "warning: out/summary.csv is not up to date" in centre("raw", "-o", "out", "--no-report", "-q").stderr
    assert listing("out") == [".imgreal", "a.tif", "index.html"]


def test_quoted_wildcards_reach_the_command(stack, tmp_path, monkeypatch, capsys):
    for number in range(3):
        stack(f"z{number}.tif", (8, 10), "YX")
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(main, "short_lived", nullcontext)
    monkeypatch.setattr(sys, "argv", ["imgreal", "info", str(tmp_path / "z*.tif"), "--stack", "--no-noise"])
    with pytest.raises(SystemExit):
        main.run()
    assert "3 × 8 × 10" in capsys.readouterr().err
