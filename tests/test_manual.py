"""The manual's commands and Python examples, run as a reader would run them."""

import re
import shutil

import pytest
import yaml

import imrisearch
from imrisearch.cli import _columns
from imrisearch.config._network import Network
from imrisearch.ranking.candidates import _background_schema_in, _schema_in
from imrisearch.sensitivity.outcomes import injection_schema
from support.gwosc_server import GwoscServer
from support.manual import RELEASED, follow
from support.reports import read_pages
from support.workflow import REPOSITORY, command

EVENT, GPS = "GW190421_213856", 1239917954.2
# These fetch or install. The tests of the installation cover them.
SET_UP = ("git", "cd", "source", ".", "pip", "sudo", "apt-get", "export")


@pytest.fixture
def gwosc(shared_data, tmp_path, monkeypatch):
    """An empty working folder, and a stand-in for GWOSC that has 47 s around one event."""
    monkeypatch.chdir(tmp_path)
    with GwoscServer((shared_data / "strain" / EVENT).iterdir(), {EVENT: GPS}) as server:
        yield server


@pytest.mark.slow
def test_the_first_search_and_the_examples_that_use_it(gwosc, tmp_path):
    first = follow("docs/first-search.md")
    assert first["candidates"]["gps"][first["row"]] == pytest.approx(GPS, abs=0.1)
    assert first["found"].triggers["gps"][0] == pytest.approx(GPS, abs=0.1)
    assert first["fit"].rho2[0] > first["fit"].rho2.sum() / 2
    index = read_pages(tmp_path / "results/first")["index"].text
    assert "1 known event" in index and "has a candidate at 1 of those" in index and "SIMULATED" not in index

    measured = follow("docs/follow-up.md")["measured"]
    assert measured.folder.name == EVENT and "an ordinary binary" in measured.summary["statement"]

    later = follow("docs/outputs.md")
    assert list(later["spectra"]) == [22, 33, 44] and later["snr"].shape == (3, len(later["fit"].lag))
    assert later["residual"] @ later["residual"] < later["fit"].strain @ later["fit"].strain
    released = follow(f"{RELEASED}/first-search.txt")
    assert released["found"].triggers["gps"][0] == first["found"].triggers["gps"][0]
    assert follow(f"{RELEASED}/outputs.txt")["snr"].shape == later["snr"].shape
    text = (REPOSITORY / "docs/outputs.md").read_text(encoding="utf-8")
    summary = first["results"].summary
    assert [key for key in {*summary, *summary["runs"]["O3a"]} if f"`{key}`" not in text] == []


@pytest.mark.slow
def test_the_readme(gwosc, shared_data, tmp_path):
    for name in ("config", "profiles", "rules", "slurm", "Snakefile"):
        (tmp_path / name).symlink_to(REPOSITORY / name)
    printed = []

    def run(*words):
        options = dict(zip(words, words[1:], strict=False))
        if words[0] == "make":  # CI runs the targets themselves
            command("make", "-n", *words[1:], cwd=REPOSITORY)
        elif "--profile" in options:  # a cluster's worth of work
            assert "Job stats" in command(*words, "-n")
        elif words[0] not in SET_UP:
            if "--strain" in options:
                shutil.copytree(shared_data / "strain" / EVENT, options["--strain"], dirs_exist_ok=True)
            if options.get("--event", EVENT) != EVENT:
                gwosc.events[0]["name"] = options["--event"]
            printed.append(command(*words))

    for page in ("README.md", f"{RELEASED}/README.txt"):
        printed.clear()
        follow(page, run)
        assert any("190421_213856" in each for each in printed), f"no command of {page} found the event"


def test_every_column_and_function_is_described():
    text = (REPOSITORY / "docs/columns.md").read_text(encoding="utf-8")
    assert text == _columns.page_text(), "run make reference"
    text += (REPOSITORY / "docs/outputs.md").read_text(encoding="utf-8")
    schemas = (
        _schema_in(Network(("<det>",)), vetoed=True),
        _schema_in(Network(("<det>",)), of_all_runs=True),
        _background_schema_in(Network(("<det>",))),
        injection_schema(["<det>"], False),
    )
    columns = {name for schema in schemas for name in schema.names}
    assert [name for name in columns if f"`{name}`" not in text] == []
    assert [name for name in imrisearch.__all__ if f"`{name}(" not in text] == []


def test_every_link_leads_to_a_page_and_a_heading():
    for page in [*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / (file or page.name)
            assert target.is_file(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
                assert anchor in anchors, (page.name, file, anchor)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((REPOSITORY / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == imrisearch.__version__


def test_no_page_holds_a_placeholder_for_a_figure():
    pages = [*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")]
    assert [page.name for page in pages if re.search("@@|TODO", page.read_text(encoding="utf-8"))] == []
