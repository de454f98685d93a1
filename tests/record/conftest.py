import shutil

import pytest

from tests.pages.deferring import only_last_page
from tests.record.city import City


@pytest.fixture(scope="session")
def first_audit(tmp_path_factory):
    city = City(tmp_path_factory.mktemp("record"))
    city.audit(0, 250)
    return city


@pytest.fixture
def city_with_pages(first_audit, tmp_path):
    """The city after an audit of its first 250 days."""
    shutil.copytree(first_audit.folder, tmp_path / "audit")
    return City(tmp_path)


@pytest.fixture
def city(city_with_pages, tmp_path):
    """The same, for a test that reads neither the pages' data nor the workbook."""
    with only_last_page(tmp_path):
        yield city_with_pages
