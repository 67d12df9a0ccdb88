from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

from imgreal.cli.main import main

pytest_plugins = ["tests.fixtures.engine", "tests.fixtures.images"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def run():
    """Call the command in this process, check its exit status and return click's result."""

    def call(*arguments, status=0, input=None):
        result = CliRunner().invoke(
            main, [str(argument) for argument in arguments], input=input, catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        return result

    return call


@pytest.fixture(scope="session")
def real_data():
    """The folder of public microscopy files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public microscopy files are not in ../shared/data")
    return folder
