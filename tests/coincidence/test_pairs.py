import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import special, stats

from imrisearch.coincidence import pairs, slides
from imrisearch.config.search import CoincidenceConfig
from imrisearch.filtering.modes import MIXTURES
from imrisearch.strain import segments
from testbed.searching import START, few_templates, shipped


def random_triggers(random, count, seconds, templates=4):
    return {
        "bank": np.zeros(count, np.uint8),
        "template": random.integers(templates, size=count).astype(np.uint16),
        "time": START + random.uniform(0, seconds, count),
        "rho2": random.uniform(34, 40, count).astype(np.float32),
        "rho2_single": random.uniform(25, 34, count).astype(np.float32),
        "fits": random.integers(150, 256, (count, MIXTURES)).astype(np.uint8),
    }


@given(st.integers(0, 999), st.integers(-40, 0), st.integers(0, 40))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_coincide_agrees_with_trying_every_pair(seed, low, high):
    random = np.random.default_rng(seed)
    sides = [random_triggers(random, 60, 10) for _ in range(2)]
    a, b = (
        [
            side[name][np.lexsort((side["time"], side["template"]))]
            for name in ("template", "time", "rho2", "fits")
        ]
        for side in sides
    )
    found = pairs.coincide(tuple(a), tuple(b), (low, high), 0.1, 0.015, 73.0)
    delay = b[1] - a[1][:, None]
    slide = np.round(delay / 0.1)
    wanted = (a[0][:, None] == b[0]) & (a[2][:, None] + b[2] > 73) & (np.abs(delay - 0.1 * slide) <= 0.015)
    first, second = np.nonzero(wanted & (slide >= low) & (slide <= high))
    fits = (a[3] * a[2][:, None])[first] / 255 + (b[3] * b[2][:, None])[second] / 255
    score = 2 * (special.logsumexp(fits / 2, axis=1) - np.log(MIXTURES))
    np.testing.assert_allclose(
        found, np.column_stack([first, second, slide[first, second], score]), rtol=1e-5
    )


@given(st.integers(1, 500), st.integers(1, 9))
@settings(max_examples=40, derandomize=True, deadline=None)
def test_blocks_hold_every_slide_once(half, blocks):
    config = CoincidenceConfig(slides=2 * half)
    ranges = [slides.slide_range(config, block, blocks) for block in range(blocks)]
    assert [slide for low, high in ranges for slide in range(low, high + 1)] == list(range(-half, half + 1))


def test_a_step_inside_the_window_is_refused_and_no_slide_repeats():
    with pytest.raises(ValidationError, match="slide_step_s"):
        CoincidenceConfig(slide_step_s=0.02)
    shifts = slides.background_shifts(CoincidenceConfig())
    assert len(np.unique(shifts)) == 2000 and np.abs(shifts).min() == pytest.approx(0.1)
    # More slides than the span holds add no time: 20 s overlap themselves for 20^2 / 0.1 - 20 s in all.
    span = np.array([[START, START + 20.0]])
    assert slides.shared_time(span, span, shifts, span[0]) == pytest.approx([3980])


@given(st.integers(0, 999))
@settings(max_examples=15, derandomize=True, deadline=None)
def test_live_time_is_the_overlap_of_the_shifted_segments(seed):
    random = np.random.default_rng(seed)
    first, second = (START + np.sort(random.uniform(0, 100, 12)).reshape(-1, 2) for _ in range(2))
    shifts, edges = random.uniform(-30, 30, 9), START + np.array([0, 37.5, 100])
    expected = [
        sum(segments.total(segments.intersect(first, second - shift, edges[k : k + 2])) for shift in shifts)
        for k in range(2)
    ]
    np.testing.assert_allclose(slides.shared_time(first, second, shifts, edges), expected, atol=1e-4)


def test_pairs_come_at_one_rate_in_every_slides_live_time():
    random, config, seconds = np.random.default_rng(1), CoincidenceConfig(threshold_offset=-20), 150
    bank, span = few_templates(shipped()[0], 200), np.array([[START, START + 150.0]])
    sides = [random_triggers(random, 600, seconds, bank.size) for _ in range(2)]
    found = pairs.find_pairs(sides, [bank], config, 0.01, slides.slide_range(config), 7200)
    counts = np.histogram(found["slide"], np.arange(-1000, 1001, 250))[0]
    times = [
        slides.shared_time(span, span, 0.1 * np.arange(low, low + 250), span[0])[0]
        for low in range(-1000, 1000, 250)
    ]
    assert counts.sum() > 300 and max(times) > 2 * min(times)
    assert stats.chisquare(counts, counts.sum() * np.array(times) / sum(times)).pvalue > 0.01


def test_an_event_keeps_its_best_template_and_sums_over_the_rest():
    bank = few_templates(shipped()[0], 4)
    side = random_triggers(np.random.default_rng(0), 3, 1)
    side |= {
        "template": np.arange(3, dtype=np.uint16),
        "time": np.full(3, START + 0.5),
        "rho2": np.full(3, 50, np.float32),
    }
    side["fits"][:] = 255
    found = pairs.find_pairs([side, side], [bank], CoincidenceConfig(), 0.01, (-5, 5), 7200)
    prior = bank.log_prior[:3]
    assert found["slide"].tolist() == [0] and found["template"][0] == prior.argmax()
    assert found["template_sum"][0] == pytest.approx(2 * (special.logsumexp(prior) - prior.max()))
