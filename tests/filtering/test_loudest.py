"""The coarse pass against filtering every template."""

import numpy as np
import pytest

from imrisearch.conditioning.drift import Drift
from imrisearch.filtering._loudest import contenders
from imrisearch.filtering.matched import Window, filter_bank
from imrisearch.filtering.thresholds import Thresholds
from testbed import searching
from testbed.searching import START, exact_whitener, physical_mixture, shipped, template_strain

THRESHOLDS = Thresholds(100.0, 100.0)


def window(values):
    piece = searching.noise_free_piece(values)
    return Window(piece, Drift.none(piece), START + 29, START + 31)


def test_each_windows_loudest_trigger_is_found():
    banks, noise, random = shipped((22, 33, 44)), searching.noise(47).values, np.random.default_rng(0)
    windows = [window(noise)]
    for index in (0, 0, 1, 2, 4, 9):
        bank, row = banks[index], random.integers(banks[index].size)
        mixture = physical_mixture(bank, row, random.uniform(0, 6), random.integers(12))
        windows.append(
            window(noise + template_strain(bank, row, mixture, START + 30.2, 47, exact_whitener(), 14))
        )
    whole = np.array(
        [[each["rho2"].max(initial=0) for each in filter_bank(bank, windows, THRESHOLDS)] for bank in banks]
    )
    found = np.zeros_like(whole)
    for bank, number, triggers in contenders(banks, windows, lambda _: THRESHOLDS):
        found[bank.index, number] = triggers["rho2"].max(initial=0)
    assert not whole[:, 0].any() and whole[:, 1:].max(0).min() > 140
    assert found.max(0) == pytest.approx(whole.max(0), rel=0.005)


def test_only_the_wanted_templates_are_filtered_in_each_window():
    bank, windows = shipped((22, 33, 44))[8], [window(searching.noise(47).values)] * 2
    wanted = np.random.default_rng(0).random((bank.size, 2)) < 0.5
    whole, some = (
        filter_bank(bank, windows, Thresholds(10.0, 8.0), clustered=False, _wanted=each)
        for each in (None, wanted)
    )
    for number in range(2):
        templates = whole[number]["template"]
        assert len(templates) > 100
        assert set(some[number]["template"]) == set(templates[wanted[templates, number]])
