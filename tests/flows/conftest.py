import shutil

import pytest

from tests.flows.fleets import make_project, train


@pytest.fixture(scope="session")
def _trained_once(tmp_path_factory):
    folder = make_project(tmp_path_factory.mktemp("trained"))
    train(folder)
    return folder


@pytest.fixture
def project(_trained_once, tmp_path):
    """A study and its workspace, in which version 1 is the champion."""
    return shutil.copytree(_trained_once, tmp_path / "a project")
