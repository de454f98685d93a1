"""The package as users get it, run from a folder that is not the repository."""

import shutil

import pytest

from tests.installed import as_git_url, install, run, site_of
from tests.support import BRIEF, QUICK_TWIN, ROOT, read_metrics


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder) for path in paths}


@pytest.fixture
def from_git_url(tmp_path):
    return install(as_git_url, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("installation", ["from_wheel", "from_git_url"])
def test_the_installed_command_trains(tmp_path, installation, request):
    environment, work = request.getfixturevalue(installation), tmp_path / "work"
    work.mkdir()
    site = site_of(environment)
    installed = {path.name for path in site.iterdir() if not path.suffix}
    assert installed == {"pedtwin", "baselines", "attacks"}

    for name in installed:
        assert files_in(ROOT / name) - files_in(site / name) == set()

    printed = run(environment / "bin/pedtwin", "train", *QUICK_TWIN, *BRIEF, "out=run", cwd=work)
    assert read_metrics(work / "run")["attack/scale_0.6/missed"] is not None
    assert ("No working C compiler" in printed) == (shutil.which("cc") is None)
    assert "Warning" not in printed
