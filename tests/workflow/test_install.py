"""The package installed outside the checkout, with no pyseobnr."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from imrisearch import tables
from support.workflow import REPOSITORY, command, in_namespace

LOCK = REPOSITORY / "envs/requirements.lock"
EVENT, EVENT_GPS = "GW190421_213856", 1239917954.23


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_the_lock_file_pins_all_that_the_package_asks_for(python):
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    system = {"python_version": python, "python_full_version": f"{python}.7", "sys_platform": "linux"}
    locked = [Requirement(line) for line in LOCK.read_text().splitlines()]
    chosen = [each for each in locked if not each.marker or each.marker.evaluate(system)]
    pins = {each.name: str(each.specifier).removeprefix("==") for each in chosen}
    assert len(pins) == len(chosen) and not any(each.url for each in locked)
    for text in project["dependencies"] + extras["seobnr"] + extras["dev"]:
        requirement = Requirement(text)
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier, "run make lock"


def set_up(venv, tools, **env):
    script = [shutil.which("bash"), "envs/setup.sh", venv, LOCK]
    return subprocess.run(script, cwd=REPOSITORY, env={"PATH": tools, **env}, capture_output=True, text=True)


def stand_in_python(path, version):
    """Write a program that gives a version, and says what else it was asked."""
    path.parent.mkdir(parents=True, exist_ok=True)
    answers = f'*version_info*) echo {version};; "-m venv"*) echo "made by {version}"; exit 9;;'
    path.write_text(f'#!/bin/sh\ncase "$*" in {answers} esac\n')
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("version", ["3.10", "3.11", "3.12", "3.13", "3.14"])
def test_setup_takes_the_pythons_that_the_lock_serves(version, tmp_path):
    tools = stand_in_python(tmp_path / "tools/python3", version).parent
    done = set_up(tmp_path / "venv", tools)
    if version in ("3.10", "3.14"):
        assert done.returncode == 1 and "Python 3.11 to 3.13. Install one" in done.stderr
    else:
        assert done.stdout == f"made by {version}\n"


def test_setup_prefers_the_named_python_and_refuses_an_old_environment(tmp_path):
    tools = stand_in_python(tmp_path / "tools/python3.11", "3.11").parent
    named = stand_in_python(tmp_path / "other python", "3.13")
    assert set_up(tmp_path / "venv", tools, PYTHON=named).stdout == "made by 3.13\n"
    stand_in_python(tmp_path / "venv/bin/python", "3.10")
    done = set_up(tmp_path / "venv", tools)
    assert done.returncode == 1 and f"has 3.10. Delete {tmp_path / 'venv'}" in done.stderr


def test_libraries_whose_internals_are_used_are_capped_at_the_tested_release():
    asked = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = {each.name: each.specifier for each in map(Requirement, asked)}
    for name in ("numba", "snakemake", "snakemake-executor-plugin-slurm"):
        tested = Version(re.search(rf"^{name}==(\S+)", LOCK.read_text(), re.M)[1])
        assert tested in allowed[name] and f"{tested.major}.{tested.minor + 1}" not in allowed[name]


def from_wheel(folder):
    # By way of the source archive, so that it is tested too.
    command("uv", "build", "-q", "--python", sys.executable, "--out-dir", folder, REPOSITORY)
    (wheel,) = folder.glob("*.whl")
    packed = {name.removeprefix("imrisearch/") for name in zipfile.ZipFile(wheel).namelist()}
    assert packed >= {"workflow/profiles/slurm/config.yaml", "workflow/config/o3.yaml", "bank/shipped.npz"}
    assert packed >= {"report/templates/page.html", "report/published.csv", "workflow/offline/astropy.cfg"}
    assert packed >= {"bank/precession.npz"}
    return wheel


def from_git(folder):
    if not (REPOSITORY / ".git").exists():
        pytest.skip("Needs a git checkout.")
    return f"git+{REPOSITORY.as_uri()}"


@pytest.mark.slow
@pytest.mark.xdist_group("install")
@pytest.mark.parametrize(
    ("source", "target"), [(from_wheel, "report/index.html"), (from_git, "candidates.csv")]
)
def test_a_read_only_installation_finds_a_real_event(source, target, shared_data, tmp_path):
    home = tmp_path / "dossier d'été"
    venv, out = home / "mon env", home / "mes résultats"
    command("uv", "venv", "-q", "--python", sys.executable, venv)
    install = ("uv", "pip", "install", "-q", "--python", venv, "--constraints", LOCK)
    command(*install, source(tmp_path), cwd=tmp_path)
    assert "pyseobnr" not in command("uv", "pip", "freeze", "--python", venv)

    run = [venv / "bin/imri-search", "run", "--strain", shared_data / "strain" / EVENT, "--out", out, target]
    run += ["--set", "report={candidate_pages: 1, vetoed_pages: 0}"]
    # Root ignores write bits, so the installation is mounted read-only.
    script = 'mount --bind -o ro "$0" "$0" && ! touch "$0/probe" && ' + shlex.join(map(str, run))
    cache = {"IMRI_SEARCH_CACHE": str(home / "cache")}
    printed = command(*in_namespace("--mount", "--net"), "bash", "-c", script, venv, cwd=home, env=cache)
    assert str(REPOSITORY / "profiles") not in printed
    assert tables.read_table(out / "candidates.parquet")["gps"][0] == pytest.approx(EVENT_GPS, abs=0.25)
    assert (out / target).is_file()
