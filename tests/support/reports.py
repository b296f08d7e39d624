"""Reports for tests: building one in this process, made-up inputs, and reading the pages."""

import json
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa

from imrisearch import tables
from imrisearch.bank.studies.schemas import SCHEMAS, from_rows, matches_schema
from imrisearch.config.bank import Region
from imrisearch.config.sensitivity import RatesConfig
from imrisearch.sensitivity.rates import Curves, observed_times, rate_limits
from imrisearch.waveforms.noise_curves import load_psd
from imrisearch.workflow.job import Job
from imrisearch.workflow.stages import report
from support.campaigns import made_up_injections, made_up_noise, ranked

HOSTILE = r"=<script>alert(1)</script> $x_1^{$ \y & 5%"


def report_job(out, **changes):
    """Return the report's job for a folder of results, with changes to sections of its config."""
    settings = json.loads((out / "resolved-config.json").read_text())
    for section, values in changes.items():
        settings[section] |= values
    patterns = {
        "summary": "summary.json",
        "model": "work/main/ranked/*/model.npz",
        "triggers": "work/main/triggers/*/*.parquet",
        "segments": "work/segments/*/*.parquet",
        "conditioned": "work/conditioned/*/*.h5",
        "studies": "studies/*.parquet",
        "matches": "studies/matches/SEOBNRv5HM.parquet",
        "injections_22": "work/22/injections.parquet",
    }
    inputs = {key: sorted(out.glob(pattern)) for key, pattern in patterns.items()}
    return Job(inputs, {"index": out / "report/index.html"}, settings, {"costs": out / "work/costs"})


def build_report(out, **changes):
    report.run(report_job(out, **changes))


def write_plain(path, table, kind):
    types = {
        name: "string" if values.dtype == object else values.dtype.name for name, values in table.items()
    }
    tables.write_table(path, table, pa.schema(types.items()), kind)


def made_up_campaign(count=400, new_ifars_yr=(0.2,), loudness=1.0, **settings):
    """Return injections with all modes and with 22 alone, and the real rates and summary of both."""
    rng = np.random.default_rng(0)
    points = [(100, 20), (200, 20), (300, 20), (200, 50), (300, 50)]
    injections = tables.concatenate(made_up_injections(rng, count, *point) for point in points)
    injections["injection"] = np.arange(count * len(points))
    background, live = made_up_noise(rng)
    search, search_22 = (
        ranked(injections | {"score": injections["score"] * loudness * share}, background, live)
        for share in (1, 0.7)
    )
    grid = {"m1_source": [100, 200, 300], "inverse_q": [20, 50], "bootstrap": 100}
    curves = Curves([load_psd("O3-L1")], {"O4": load_psd("O4-L1"), "O5": load_psd("A+")})
    how = observed_times(live, None), RatesConfig(**grid | settings), Region(), curves
    rates, summary = rate_limits(search, np.array(new_ifars_yr), *how, search_22=search_22)
    return search.injections, search_22.injections, rates, summary


def add_campaign(out, **how):
    injections, injections_22, rates, summary = made_up_campaign(**how)
    write_plain(out / "injections.parquet", injections, "injections")
    write_plain(out / "work/22/injections.parquet", injections_22, "injections")
    write_plain(out / "rates.parquet", rates, "rates")
    tables.write_json(out / "rates.json", summary)
    return rates


def add_studies(out):
    """Write study tables that have the real columns, and arbitrary numbers."""
    rng = np.random.default_rng(0)
    tiles = [
        {"total_mass_min": mass, "total_mass_max": 2 * mass, "q_min": 0.02, "q_max": 0.05}
        for mass in (100, 200)
    ]
    sets = [("all", "22"), ("all", "22 33"), ("all", "22 33 44"), ("22", "22")]
    keys = {
        "effectualness": [
            {"model": "A", "signal_modes": signal, "template_modes": modes, "refined": False, "bank": bank}
            for signal, modes in sets
            for bank in (0, 1, -1)
        ],
        "amplitude_matches": [{"bank": bank, "mode": mode} for bank in (0, 1) for mode in (22, 33)],
        "banks": [{"bank": 0}, {"bank": 1}],
        "mode_content": [{"modes": modes, **tile} for _, modes in sets[:3] for tile in tiles],
        "model_matches": [{"model": "B", "reference": "A", **tile} for tile in tiles],
    }
    for name, schema in SCHEMAS.items():
        rows = [{column: rng.uniform(0.8, 1) for column in schema.names} | row for row in keys[name]]
        tables.write_table(out / f"studies/{name}.parquet", from_rows(rows, schema), schema, name)
    schema = matches_schema(4)
    matches = {each.name: rng.uniform(0.8, 1, (20, 4) if each.type.num_fields else 20) for each in schema}
    matches |= {"model": np.full(20, "A"), "bank": np.arange(20) % 2}
    tables.write_table(out / "studies/matches/SEOBNRv5HM.parquet", matches, schema, "matches")


class Document(HTMLParser):
    """A page's text, the tags that it has, and all that it links to or loads."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.targets = "", [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.targets += [value for name, value in attrs if name in ("href", "src") and value != "data:,"]

    def handle_data(self, data):
        self.text += data


def read_pages(out):
    """Return every page by name, after checking that each link leads to a file of the report."""
    pages = {path.stem: Document(path) for path in (out / "report").glob("*.html")}
    for name, page in pages.items():
        assert [each for each in page.targets if not (out / "report" / each).is_file()] == [], name
    return pages
