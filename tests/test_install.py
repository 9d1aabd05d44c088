"""What a user gets from a wheel."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.offline.signals import louder

ROOT = Path(__file__).resolve().parents[1]


def python(*args, **options):
    done = subprocess.run(
        [sys.executable, *map(str, args)], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A read-only folder with the wheel installed; its dependencies are this environment's."""
    folder = tmp_path_factory.mktemp("install")
    site = folder / "site"
    python("-m", "hatchling", "build", "--target=wheel", f"--directory={folder}", cwd=ROOT)
    [wheel] = folder.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "-t", site, wheel)
    paths = [site, *site.rglob("*")]
    for path in paths:
        path.chmod(path.stat().st_mode & ~0o222)
    yield site
    for path in paths:
        path.chmod(path.stat().st_mode | 0o200)


@pytest.fixture
def installed(site, tmp_path):
    """Run Python on the installed copy, away from the checkout and with nothing compiled."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    return lambda *args: python("-B", *args, cwd=tmp_path, env=env)


def test_the_wheel_has_every_file_of_the_package(site):
    wanted = {path for path in files_in(ROOT / "streamcp") if "__pycache__" not in path.parts}
    assert files_in(site / "streamcp") == wanted


def test_it_compiles_once_and_writes_nothing_beside_the_code(site, installed, tmp_path):
    assert str(site) in installed("-c", "import streamcp; print(streamcp.__file__)").stdout
    before = files_in(site)
    (tmp_path / "pump.csv").write_text("\n".join(["flow", *map(str, louder(2))]))
    first, second = (
        installed(site / "bin/streamcp", "detect", "pump.csv", "--format=jsonl") for _ in range(2)
    )
    assert any(abs(json.loads(line)["index"] - 800) < 30 for line in first.stdout.splitlines())
    assert second.stdout == first.stdout
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert files_in(site) == before  # permissions alone don't stop root


@pytest.mark.parametrize("command", [[], ["detect"], ["serve"]])
def test_help_imports_nothing_heavy(installed, command):
    done = installed("-X", "importtime", "-m", "streamcp", *command, "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "usage: streamcp" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "scipy", "polars", "pyarrow", "matplotlib", "pydantic"}
