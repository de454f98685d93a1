import shutil

import pytest

from tests.record.city import City


@pytest.fixture(scope="session")
def first_audit(tmp_path_factory):
    city = City(tmp_path_factory.mktemp("record"))
    city.audit(0, 250)
    return city


@pytest.fixture
def city(first_audit, tmp_path):
    """The city after an audit of its first 250 days."""
    shutil.copytree(first_audit.folder, tmp_path / "audit")
    return City(tmp_path)
