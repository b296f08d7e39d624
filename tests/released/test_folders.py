"""A folder that a released commit made is taken up where its results differ. The stages are stand-ins."""

import os
import shutil
import subprocess

import pytest

from imrisearch.bank.store import SHIPPED_BANK
from imrisearch.config.data import SIMULATION_START
from support.workflow import REPOSITORY, command, job_counts, write_config

SETTINGS = {"data": {"end": SIMULATION_START + 2048}, "injections": {"count": 10, "model": "IMRPhenomXPHM"}}
SCORING_AND_AFTER = {"score", "inject", "rank", "collect", "rank_injections", "publish_injections"}
DRAW = """
from imrisearch.config.model import Config
from imrisearch.sensitivity.draws import Campaign
from imrisearch.waveforms.noise_curves import load_psd
config = Config()
psds = dict(zip(config.detectors, map(load_psd, config.injections.noise_curves)))
campaign = Campaign(config.injections, config.bank.region, psds)
print(campaign.accepted_share, *campaign.draw(1, 0.05, 1.25e9, 1.25e9 + 600)["distance_mpc"])
"""


def unpack(commit, folder):
    archive = subprocess.run(["git", "archive", commit], capture_output=True, cwd=REPOSITORY)
    if archive.returncode:
        pytest.skip("Needs the git history.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


@pytest.mark.slow
def test_a_seed_draws_the_injections_that_it_drew(tmp_path):
    unpack("4b9b098", tmp_path)
    then, now = (
        [float(word) for word in command("python", "-c", DRAW, env=env).split()]
        for env in ({"PYTHONPATH": f"{tmp_path}/workflow_scripts"}, {})
    )
    assert len(then) > 10 and now == pytest.approx(then, rel=1e-7)


def search_with(commit, folder):
    """Fill folder/out as a commit would, with that commit's real bank, and return the command."""
    unpack(commit, folder)
    config, bank = write_config(folder / "search.yaml", SETTINGS), folder / "out/bank.npz"
    words = "imri-search", "run", "--config", config, "--out", folder / "out"
    command(*words, env={"PYTHONPATH": f"{folder}/workflow_scripts:{folder}/tests/support/stand_in_stages"})
    made = bank.stat()
    shutil.copyfile(folder / "workflow_scripts/imrisearch/bank/shipped.npz", bank)
    os.utime(bank, ns=(made.st_atime_ns, made.st_mtime_ns))
    return words


@pytest.mark.slow
def test_the_earlier_bank_stays_until_it_is_removed_and_then_all_that_used_it_is_redone(tmp_path):
    words = search_with("4b9b098", tmp_path)
    bank = tmp_path / "out/bank.npz"
    before = bank.read_bytes(), bank.stat().st_mtime_ns
    command(*words, "--forceall", "bank_copy")
    assert (bank.read_bytes(), bank.stat().st_mtime_ns) == before
    bank.unlink()
    users = {"condition", "filter", "pair", "train", *SCORING_AND_AFTER}
    assert set(job_counts(command(*words, "-n"))) >= {"bank_copy", *users}
    command(*words, "bank")
    assert bank.read_bytes() == SHIPPED_BANK.read_bytes() != before[0]
    assert set(job_counts(command(*words, "-n"))) >= users


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["a7ac5b9", "4b9b098"])
def test_the_strain_and_the_bank_are_kept(commit, tmp_path):
    jobs = job_counts(command(*search_with(commit, tmp_path), "-n"))
    after_holes = {"condition", "filter", "pair", "train", "draw", *SCORING_AND_AFTER}
    assert set(jobs) == after_holes | {"follow_up", "rates", "report", "export"}
