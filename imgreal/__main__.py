"""``python -m imgreal`` is the ``imgreal`` command."""

from imgreal.cli.main import main

if __name__ == "__main__":
    main()
