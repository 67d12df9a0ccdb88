import sys

from imgreal.cli.console import Console
from imgreal.cli.progress import progress_bar


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(Console(), "denoise3d") as bar:
        bar.show(0.5)
        with bar.hidden():
            pass
    assert "50%" in capsys.readouterr().err
