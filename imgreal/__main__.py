"""``python -m imgreal`` is the ``imgreal`` command."""

from imgreal.cli.main import run

if __name__ == "__main__":
    run()
