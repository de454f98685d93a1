"""Installs pedtwin as users get it, into an environment of its own."""

import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def as_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)  # by way of the sdist
    return next(source.glob("dist/*.whl"))


def as_git_url(source):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *command, cwd=source)
    return f"git+{source.as_uri()}"


def site_of(environment):
    (site,) = environment.glob("lib/python*/site-packages")
    return site


def install(package, folder):
    """Return a new environment in `folder`, with what `package` makes of a copy of the source."""
    source, environment = folder / "source", folder / "venv"
    for name in ("pedtwin", "baselines", "attacks", "configs", "tools"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    # The new environment borrows our dependencies, but not our editable copy of pedtwin.
    venv.create(environment)
    dependencies = Path(pytest.__file__).parent.parent
    (site_of(environment) / "dependencies.pth").write_text(str(dependencies))
    pip = [environment / "bin/python", "-m", "pip", "install", "--no-index", "--no-deps"]
    run(*pip, "--no-build-isolation", "--ignore-installed", package(source), cwd=folder)
    shutil.rmtree(source)
    return environment
