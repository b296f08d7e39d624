import json

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imrisearch.cli import reference
from imrisearch.config.load import all_keys, load_config, parse_yaml, read_file, validate
from imrisearch.config.model import Config, partial_config, select
from imrisearch.errors import UserError
from support.workflow import REPOSITORY

PLAIN = "name: Étude\nmodes: [22, 33]\ncoincidence:\n  slides: 100\n"
EXPECTED = Config(name="Étude", modes=(22, 33), coincidence={"slides": 100})


def load(tmp_path, content, *assignments):
    path = tmp_path / "config.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config([path], assignments)


def test_numbers_in_any_notation_are_numbers(tmp_path):
    config = load(
        tmp_path, "seed: 010\ncoincidence: {timing_error_s: 1e-3, slides: 1.0e3}", "injections.count=2e5"
    )
    assert (config.coincidence.timing_error_s, config.coincidence.slides) == (0.001, 1000)
    assert (config.seed, config.injections.count) == (10, 200_000)
    with pytest.raises(UserError, match=r"coincidence\.timing_error_s is '1e-3s'"):
        load(tmp_path, "coincidence: {timing_error_s: 1e-3s}")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("cp1252"),
        f"---\n{PLAIN}ranking:\n  # vetoes: hard\n...\n",
        "name: 'Étude'\nmodes:\n- '22'\n- 33\ncoincidence.slides: 100",
        json.dumps({"name": "Étude", "modes": [22, 33], "coincidence": {"slides": 100}}, indent="\t"),
    ],
)
def test_a_config_saved_another_way_is_the_same(tmp_path, content):
    assert load(tmp_path, content) == EXPECTED


def test_later_files_and_assignments_win_key_by_key(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "seed: 5\nmodes: [22, 33, 44]\ncoincidence: {slides: 10, slide_step_s: 0.2}"
    )
    (tmp_path / "b.yaml").write_text("modes: [22]\ncoincidence: {slides: 20}")
    config = load_config([tmp_path / "a.yaml", tmp_path / "b.yaml"], ["seed=6", "name=a=b"])
    assert (config.seed, config.name, config.modes) == (6, "a=b", (22,))
    assert (config.coincidence.slides, config.coincidence.slide_step_s) == (20, 0.2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("coincidence: {slide: 4}", r"Did you mean coincidence\.slides\?"),
        ("slides: 4", r"Did you mean coincidence\.slides\?"),
        ("Known-Events: a.csv", r"Did you mean known_events\?"),
        ("ranking: {}\nseed: 1\nranking: {}", "line 3: `ranking` is also set on line 1"),
        ("coincidence:\n\tslides: 4", "line 2.*not tabs"),
        ("- a\n- b", "is not a config"),
        ("seed: yes", "seed is true"),
        ("filtering: {threshold_offset: .nan}", r"filtering\.threshold_offset"),
        ("detectors: H1, L1", "square brackets"),
        ("detectors: [H1, H1]", "different detectors out of"),
        ("detectors: [H1, X9]", "different detectors out of"),
        ("modes: [33, 22]", "start with 22"),
        ("jobs: {chunk_s: 3000}", r"no multiple of conditioning\.cell_s \(2048\). Try 4096"),
        ("name: !!python/name:os.getcwd", "line 1"),
        ("name: &again [*again]", "more than 200000 values"),
        pytest.param("#" * 1_000_001, "limit for a config file", id="too large"),
    ],
)
def test_an_error_names_the_fault_and_the_fix(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, content)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(list(all_keys())), st.text("0123456789-.e[]{}:, aHnul~", max_size=8))
def test_any_assignment_gives_a_config_or_a_user_error(key, value):
    try:
        config = load_config([], [f"{key}={value}"])
    except UserError as error:
        assert key.split(".")[0] in str(error)
    else:
        assert validate(parse_yaml(config.model_dump_json(), "saved")) == config


def test_a_job_can_read_only_the_keys_that_it_was_given():
    config = load_config([], ["bank.region.m1_min=60"])
    part = partial_config(json.loads(json.dumps(select(config, ["bank.region", "modes", "rates"]))))
    assert (part.bank.region, part.modes, part.rates) == (config.bank.region, config.modes, config.rates)
    assert not hasattr(part, "seed") and not hasattr(part.bank, "seed") and not hasattr(part, "ranking")


@pytest.mark.parametrize("path", sorted(REPOSITORY.glob("config/*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_pass_the_model_and_the_schema(path):
    assert load_config([path]) != Config()
    jsonschema.validate(read_file(path), reference.schema())


def test_the_reference_and_the_schema_are_current():
    assert (REPOSITORY / "docs/config.md").read_text("utf-8") == reference.page_text(), "run make reference"
    assert (REPOSITORY / "config/schema.json").read_text("utf-8") == reference.schema_text(), (
        "run make reference"
    )
