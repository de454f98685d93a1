"""The package as users get it, run from a folder that is not the repository."""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import QUICK_TWIN, ROOT, read_metrics


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder) for path in paths}


def as_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)  # by way of the sdist
    return next(source.glob("dist/*.whl"))


def as_git_url(source):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *command, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_the_installed_command_trains(tmp_path, package):
    source, environment, work = tmp_path / "source", tmp_path / "venv", tmp_path / "work"
    for folder in ("pedtwin", "baselines", "attacks", "configs", "tools"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("*.pyc"))
    for file in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    work.mkdir()

    # The new environment borrows our dependencies, but not our editable copy of pedtwin.
    venv.create(environment)
    (site,) = environment.glob("lib/python*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [environment / "bin/python", "-m", "pip", "install", "--no-index", "--no-deps"]
    run(*pip, "--no-build-isolation", "--ignore-installed", package(source), cwd=work)
    shutil.rmtree(source)
    installed = {path.name for path in site.iterdir() if not path.suffix}
    assert installed == {"pedtwin", "baselines", "attacks"}

    for name in installed:
        assert files_in(ROOT / name) - files_in(site / name) == set()

    printed = run(environment / "bin/pedtwin", "train", *QUICK_TWIN, "out=run", cwd=work)
    assert read_metrics(work / "run")["attack/scale_0.6/missed"] is not None
    assert ("No working C compiler" in printed) == (shutil.which("cc") is None)
    assert "Warning" not in printed
