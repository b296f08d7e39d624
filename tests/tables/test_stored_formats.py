"""What an earlier release stored still opens, and gives the same scores."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

from imrisearch import tables
from imrisearch.bank.store import load_banks
from imrisearch.coincidence import scoring
from imrisearch.config.load import validate
from imrisearch.errors import UserError
from imrisearch.filtering import triggers
from imrisearch.ranking import candidates, soft
from imrisearch.ranking import events as ev
from imrisearch.ranking.store import read_model, read_scored, read_training
from imrisearch.results.folder import Results
from imrisearch.sensitivity.store import read_signal
from imrisearch.tables import _migrations
from imrisearch.tables._typed import read_range
from imrisearch.workflow.prepare import locate_files

FIRST, SECOND, THIRD = (Path(__file__).parents[1] / f"stored/format-{version}" for version in (1, 2, 3))


def banks_of_the_time():
    """All that the ranking reads of the bank with which these files were made."""
    with np.load(FIRST.parent / "bank-priors.npz") as stored:
        priors = np.split(stored["log_prior"], np.cumsum(stored["sizes"])[:-1])
        return [
            SimpleNamespace(modes=(22, 33, 44), size=len(each), weight=weight, log_prior=each)
            for each, weight in zip(priors, stored["weight"], strict=True)
        ]


@pytest.fixture
def config(tmp_path):
    return locate_files(validate({"ranking": {"model_file": str(FIRST / "model.npz")}}), tmp_path)


def first_model_and_events(config):
    banks = banks_of_the_time()
    [scored] = read_scored([FIRST / "scored.parquet"])
    model = read_model(FIRST / "model.npz", banks, config.model_dump(mode="json"))
    return model, ev.one_per_event(scored, banks, config.ranking)


@pytest.mark.parametrize("kind", ["triggers", "scored", "training", "candidates"])
def test_a_table_opens_whole(kind):
    path = FIRST / f"{kind}.parquet"
    assert tables.read_provenance(path)["format_version"] == 1
    np.testing.assert_equal(
        tables.read_table(path, kind),
        {name: np.array(rows) for name, rows in pq.read_table(path).to_pydict().items()},
    )


def test_a_stored_model_gives_the_scores_that_it_gave(config):
    model, events = first_model_and_events(config)
    assert model.statistic.soft.trained
    ranked = candidates.rank_events(events, model, config.ranking, config.detectors)
    np.testing.assert_allclose(ranked["score"], json.loads((FIRST / "scores.json").read_text()), atol=2e-3)
    assert np.isnan(candidates.flat_columns(events | ranked, config.detectors, "run")["burst_rho2_L1"]).all()


def test_a_model_from_before_precession_keeps_the_aligned_cuts(config):
    model, events = first_model_and_events(config)
    # Its residual fails the aligned chi^2, and the sidebands explain all of that.
    values = {"fit_rho2": 200, "chi2_18": 200, "precessing_rho2": 330, "precessing_chi2": 30, "hole_share": 0}
    events |= {name: np.full(events["rho2"].shape, value, np.float32) for name, value in values.items()}
    stored = replace(model.statistic, soft=soft.SoftVetoes.untrained())
    assert stored.vetoes(events, config.ranking)["chi2"].all()
    fitted = stored._with_settings(stored.noise, stored.soft, config.ranking)
    assert not fitted.vetoes(events, config.ranking)["chi2"].any()


@pytest.mark.parametrize("order", [1, -1])
def test_pairs_of_two_formats_are_read_together(tmp_path, order):
    [old] = read_scored([SECOND / "scored.parquet"])
    new = old | {"shared_precession": old["shared_precession"] + 7}
    tables.write_table(tmp_path / "new.parquet", new, scoring.SCHEMA, scoring.KIND)
    [both] = read_scored([SECOND / "scored.parquet", tmp_path / "new.parquet"][::order])
    np.testing.assert_equal(both["shared_precession"][::order], np.repeat([0, 7], len(old["slide"])))


def test_a_stored_model_vetoes_new_triggers_as_its_background_was_vetoed(config):
    model, events = first_model_and_events(config)
    events |= {name: np.zeros_like(events["rho2"]) for name in ("hole_share", "hole_distance")}
    for has_former, reason in ((model._has_former_vetoes, "hole"), (False, "")):
        ranked = candidates.rank_events(
            events, replace(model, _has_former_vetoes=has_former), config.ranking, config.detectors
        )
        assert set(ranked["reason"]) == {reason}


def test_a_stored_model_counts_no_term_that_its_background_lacked(config):
    model, events = first_model_and_events(config)
    events["rho2"] += 100
    newer = events | {name: events[name] + 9 for name in ("shared_precession", "own_precession")}
    scores = model.score(newer, config.ranking)
    np.testing.assert_array_equal(scores["score"], model.score(events, config.ranking)["score"])
    assert not scores["loudness"].any() and not scores["shared_precession"].any()


def test_a_setting_that_contradicts_the_stored_model_is_still_refused(tmp_path):
    asked = {"model_file": str(FIRST / "model.npz"), "sum_over_templates": False}
    with pytest.raises(UserError, match="sum_over_templates = True"):
        first_model_and_events(locate_files(validate({"ranking": asked}), tmp_path))


def test_a_model_that_needs_newer_statistics_refuses_older_candidates(config):
    model, events = first_model_and_events(config)
    newer = replace(model.statistic.soft, glitch_shapes=True)
    with pytest.raises(UserError, match="earlier release"):
        newer.log_ratio(ev.detector_statistics(events, 0), events["bank"], events["event_time"])


def test_older_training_signals_still_teach_the_statistics_that_they_have():
    signals = read_training([FIRST / "training.parquet"])
    assert tables.row_count(signals) == 20 and not _migrations.has_glitch_shapes(signals)
    assert np.isfinite(soft.features(signals, signals["bank"], glitch_hypothesis=True)).all()


def test_candidates_of_format_2_open_whole_and_gain_their_false_alarm_probability():
    results, path = Results(SECOND, {}), SECOND / "candidates.parquet"
    assert tables.read_provenance(path)["format_version"] == 2
    opened = dict(results.candidates)
    expected = results.summary["live_time_s"] / (365.25 * 86400 * opened["ifar_yr"])
    np.testing.assert_allclose(opened.pop("false_alarm_probability"), 1 - np.exp(-expected))
    assert set(opened.pop("detectors")) == {"H1 L1"} and not opened.pop("ifar_is_extrapolated").any()
    np.testing.assert_equal(
        opened, {name: np.array(rows) for name, rows in pq.read_table(path).to_pydict().items()}
    )


def test_a_model_of_format_2_gives_the_scores_that_it_gave():
    config, banks = validate({}), banks_of_the_time()
    model = read_model(SECOND / "model.npz", banks, config.model_dump(mode="json"))
    [scored] = read_scored([SECOND / "scored.parquet"])
    scores = model.score(ev.one_per_event(scored, banks, config.ranking), config.ranking)["score"]
    np.testing.assert_allclose(scores, json.loads((SECOND / "scores.json").read_text()), atol=2e-3)
    assert model.statistic.soft.glitch_shapes and not model._signal_scores


def test_triggers_of_format_3_open_whole_and_are_the_same_once_stored_as_steps(tmp_path):
    path, again = THIRD / "triggers.parquet", tmp_path / "triggers.parquet"
    expected = {name: np.array(rows) for name, rows in pq.read_table(path).to_pydict().items()}
    np.testing.assert_equal(tables.read_table(path), expected)
    expected["fits"][0, :4] = 255, 0, 255, 1
    tables.write_table(again, expected, triggers.SCHEMA, triggers.KIND)
    assert pq.read_table(again)["fits"][0].as_py()[:4] == [255, 1, 255, 2]
    chosen = tables.read_table(again, columns=["fits"], filters=[("time", ">=", 0)])
    ranged = read_range(dict, again, "time", 0, np.inf)
    for table in (tables.read_table(again), *tables.iterate_table(again), chosen, ranged):
        np.testing.assert_equal(table, {name: expected[name] for name in table})


def test_a_signal_of_format_3_opens():
    start, values = read_signal(THIRD / "signals.h5", 7, "H1")
    assert start == 1240000000
    np.testing.assert_allclose(values, 1e-22 * np.sin(0.3 * np.arange(1024)), rtol=1e-7)


def test_a_model_of_the_earlier_bank_is_refused_with_todays():
    with pytest.raises(UserError, match="another bank.*bank.file"):
        read_model(SECOND / "model.npz", load_banks(modes=(22, 33, 44)), validate({}).model_dump(mode="json"))
