"""The coherent score against quadrature, a plain sum with LAL's antenna patterns, and cogwheel."""

import lal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import i0, logsumexp

from imrisearch.coincidence import sky
from imrisearch.coincidence.coherent import interpolation_kernel, make_scorer
from imrisearch.errors import UserError
from testbed.coherent_pairs import HEAVY, KINDS, LIGHT, make_pairs, repeat

HL = ("H1", "L1")
MODES = [22, 33, 44]


def scorer(modes=MODES, effective=50, detectors=HL):
    return make_scorer("numba", detectors, modes, effective)


def lal_sky(detectors, longitude, latitude, psi):
    """Return (F_plus, F_cross) by detector, and t_2 - t_1."""
    sites = [lal.cached_detector_by_prefix[name] for name in detectors]
    epoch = lal.LIGOTimeGPS(10**9)
    sidereal = lal.GreenwichMeanSiderealTime(epoch) % (2 * np.pi)
    patterns = [lal.ComputeDetAMResponse(site.response, longitude, latitude, psi, 0) for site in sites]
    delay = lal.ArrivalTimeDiff(sites[1].location, sites[0].location, longitude + sidereal, latitude, epoch)
    return np.array(patterns), delay


def random_responses(rng, detectors, count):
    """Return K (count, 2), delays and sin(inclination) for isotropic sources."""
    angles = zip(*rng.uniform(0, 2 * np.pi, (2, count)), rng.uniform(-1, 1, count), strict=True)
    patterns, delays = zip(*(lal_sky(detectors, a, np.arcsin(s), psi) for a, psi, s in angles), strict=True)
    patterns, cosine = np.array(patterns), rng.uniform(-1, 1, (count, 1))
    response = patterns[..., 0] * (1 + cosine**2) / 2 - 1j * patterns[..., 1] * cosine
    return response, np.array(delays), np.sqrt(1 - cosine[:, 0] ** 2)


@pytest.mark.parametrize("detectors", [HL, ("V1", "L1")])
def test_ring_gives_lal_patterns_and_delays(detectors):
    rng = np.random.default_rng(0)
    for theta, beta in rng.uniform(0, [np.pi, 2 * np.pi], (20, 2)):
        c, s = np.cos(theta), np.sin(theta)
        x, y, z = np.array([s * np.cos(beta), s * np.sin(beta), c]) @ sky.baseline_frame(detectors)
        patterns, delay = lal_sky(detectors, np.arctan2(y, x), np.arcsin(z), 0)
        a = sky.ring_coefficients(detectors, np.array([beta]))[0]
        ours = a @ [1, c * c, s * c, 1j * c, 1j * s]
        # The polarisation axes differ by a rotation, which is a phase common to the detectors.
        theirs = patterns @ [1, -1j]
        np.testing.assert_allclose(np.outer(ours, ours.conj()), np.outer(theirs, theirs.conj()), atol=1e-6)
        assert delay == pytest.approx(c * sky.light_travel_time(detectors), abs=1e-9)


def test_interpolation_holds_over_the_band():
    kernel = interpolation_kernel(8, 12)
    for cycles in np.linspace(0, 0.5, 11):
        found = kernel @ np.exp(2j * np.pi * cycles * np.arange(-5, 7))
        np.testing.assert_allclose(found, np.exp(2j * np.pi * cycles * np.arange(9) / 8), atol=1.5e-3)


@pytest.mark.parametrize("sensitivity", [0.2, 1.0, 12.0])
def test_one_mode_in_one_detector_matches_quadrature(sensitivity):
    """With the other detector deaf, the phase integral is I_0. At 12 the limit on distance cuts in."""
    times = (np.arange(49) - 24) / 1024

    def peak(t):
        return 8 * np.exp(-((t / 0.004) ** 2) + 2j * np.pi * 200 * t)

    z = np.zeros((1, 2, 1, 49), complex)
    z[0, 0, 0] = peak(times)
    gains = np.array([[[sensitivity], [1e-5]]])
    found = scorer([22], 3000).two_ln_z(
        z, np.zeros((1, 2)), 1 / 1024, np.ones((1, 2, 1, 1)), gains, np.ones((1, 1, 1)), np.array([1])
    )
    rng = np.random.default_rng(1)
    cos_theta, cos_iota, azimuth, psi = rng.uniform(-1, 1, (4, 400_000)) * [[1], [1], [np.pi], [np.pi]]
    pattern = ((1 + cos_theta**2) / 2 * np.cos(azimuth) + 1j * cos_theta * np.sin(azimuth)) * np.exp(1j * psi)
    least = np.sort(sensitivity * np.hypot(pattern.real * (1 + cos_iota**2) / 2, pattern.imag * cos_iota))
    snr, fine = np.arange(2, 15, 0.01), np.arange(-0.01, 0.01, 1e-5)
    density = 3 * snr**-4 * np.interp(snr, least, np.cumsum(least**3)) / len(least)
    likelihood = i0(np.abs(peak(fine))[:, None] * snr) * np.exp(-(snr**2) / 2)
    assert found[0] == pytest.approx(2 * np.log(np.sum(likelihood * density) * 0.01 * 1e-5), abs=0.08)


@pytest.mark.parametrize(("detectors", "modes"), [(HL, [22, 33, 44, 55]), (("L1", "V1"), [22, 44])])
def test_overlapping_modes_match_a_plain_sum_over_the_prior(detectors, modes):
    rng = np.random.default_rng(2)
    m = np.array(modes) % 10
    frequencies = np.arange(20.0, 200.0)
    templates = np.exp(-((np.log(frequencies / (16 * m[:, None])) / 0.6) ** 2) + 1j * m[:, None] ** 2)
    templates /= np.linalg.norm(templates, axis=1, keepdims=True)
    overlap = templates @ templates.conj().T
    gains = np.array([[1.0], [0.7]]) * (1 + 0.1 * (m - 2))
    ratios = np.array([0.6, 0.9])[:, None] ** (m - 2)
    data = (np.array([[1], [-0.8 + 0.3j]]) * gains * (0.6 * np.exp(0.7j)) ** (m - 2)) @ templates
    data *= 7 / np.linalg.norm(data)

    def scores(times):
        shift = np.exp(2j * np.pi * frequencies[:, None] * (times - np.array([0, 0.004])[:, None, None]))
        return data[:, None] * templates.conj() @ shift

    z = scores(np.arange(-40, 41) / 512)
    found = scorer(modes, 3000, detectors).two_ln_z(
        z[None], np.zeros((1, 2)), 1 / 512, [[overlap] * 2], gains[None], ratios[None], np.array([3])
    )

    response, delays, sine = random_responses(rng, detectors, 20_000)
    volume = np.sum(np.abs(response) ** 2, axis=1)
    picks = rng.choice(len(volume), 100_000, p=volume / volume.sum())
    bare = ratios[rng.integers(2, size=len(picks))] * sine[picks, None] ** (m - 2)
    bare = bare * np.exp(1j * m * rng.uniform(0, 2 * np.pi, (len(picks), 1)))
    a = response[picks, :, None] * gains * bare[:, None]
    y = np.sum(a @ overlap * a.conj(), axis=(1, 2)).real
    fine = scores(np.arange(-1000, 1001) * 5e-5)
    snr, rhos = np.arange(2, 15, 0.02), np.linspace(0, 7.1, 500)
    ln_mean = logsumexp(rhos[:, None] * snr - snr**2 / 2, b=0.06 * snr**-4, axis=1)
    total = 0.0
    for first in range(700, 1300, 30):
        at = first + rng.integers(30, size=len(picks))
        later = at + np.rint(delays[picks] / 5e-5).astype(int)
        x = np.sum(a[:, 0].conj() * fine[0].T[at] + a[:, 1].conj() * fine[1].T[later], axis=1).real
        mean = y**1.5 * np.exp(np.interp(np.abs(x) / np.sqrt(y), rhos, ln_mean)) / 2
        total += 30 * 5e-5 * np.mean(mean * volume.mean() / volume[picks])
    # The plain sum has a few hundred effective samples.
    assert found[0] == pytest.approx(2 * np.log(total), abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "band"), [([22], LIGHT), (MODES, LIGHT), ([22, 33, 44, 55], HEAVY)])
def test_agrees_with_cogwheel(modes, band):
    pairs = make_pairs(4, KINDS, modes, band)
    oracle = make_scorer("cogwheel", HL, modes, 50)
    expected = oracle.two_ln_z(**pairs)
    # cogwheel's own scatter on a loud glitch is about 0.6.
    assert np.all(np.abs(scorer(modes, 1000).two_ln_z(**pairs) - expected) < [0.6, 1.5, 0.6])
    last = {name: value if name == "step_s" else value[2:] for name, value in pairs.items()}
    assert oracle.two_ln_z(**last)[0] == expected[2]


@pytest.mark.parametrize("band", [LIGHT, HEAVY])
def test_scatter_and_bias_are_as_the_effective_size_implies(band):
    pairs = make_pairs(5, KINDS * 6, MODES, band)
    error = repeat(scorer(), pairs, 10) - scorer(effective=1500).two_ln_z(**pairs)
    assert np.sqrt(np.mean(error**2)) < 0.35
    assert abs(error.mean()) < 0.08


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([LIGHT, HEAVY]), st.floats(0, 6.28))
def test_symmetries(seed, n_mode, band, phase):
    modes = [22, 33, 44, 55][:n_mode]
    pairs, score = make_pairs(seed, KINDS, modes, band), scorer(modes, 400)
    expected = score.two_ln_z(**pairs)
    swapped = pairs | {name: pairs[name][:, ::-1] for name in ("z", "start_s", "overlap", "sensitivity")}
    np.testing.assert_allclose(scorer(modes, 400, HL[::-1]).two_ln_z(**swapped), expected, atol=0.6)
    turn = np.exp(1j * phase * (np.array(modes) % 10))[:, None]  # of the orbit, in the templates
    turned = {"z": pairs["z"] * turn.conj(), "overlap": pairs["overlap"] * turn * turn.conj().T}
    np.testing.assert_allclose(score.two_ln_z(**pairs | turned), expected, atol=0.6)
    np.testing.assert_allclose(
        score.two_ln_z(**pairs | {"start_s": pairs["start_s"] + 3}), expected, atol=1e-3
    )


def test_a_pair_depends_only_on_itself_and_smoothly():
    pairs, score = make_pairs(6, KINDS * 60, MODES), scorer()
    expected = score.two_ln_z(**pairs)
    some = {name: value if name == "step_s" else value[::-7] for name, value in pairs.items()}
    np.testing.assert_array_equal(score.two_ln_z(**some), expected[::-7])
    rounded = pairs["z"] * (1 + 2e-7 * np.random.default_rng(0).normal(size=pairs["z"].shape))
    change = np.abs(score.two_ln_z(**pairs | {"z": rounded}) - expected)
    # Below Z = 1 s, single draws at the greatest distance can carry much of the weight.
    assert np.all(change < np.where(expected > 0, 5e-3, 0.2))


@pytest.mark.parametrize("band", [LIGHT, HEAVY])
@pytest.mark.parametrize("snr", [25, 200])
def test_loud_signals_keep_their_snr(band, snr):
    found = scorer().two_ln_z(**make_pairs(7, ["signal"] * 8, MODES, band, snr=snr))
    # Noise moves the SNR by about 1, and the prior costs under 100 in 2 ln Z.
    np.testing.assert_allclose(np.sqrt(found + 80), snr, atol=3.5)


def test_loud_glitches_and_unphysical_delays_score_lower():
    glitches = scorer().two_ln_z(**make_pairs(8, ["glitch"] * 8, MODES, snr=100))
    assert np.all((glitches > 0.9 * 100**2) & (glitches < 100**2))
    for snr in (12, 200):
        late = [
            scorer().two_ln_z(**make_pairs(9, ["signal"] * 6, MODES, snr=snr, delay_s=delay))
            for delay in (0.009, 0.015)
        ]
        assert np.all(late[1] < late[0])
        assert np.all(late[1] > 0.4 * snr**2 - 60)  # the louder detector still counts


def test_silence_equal_modes_and_no_pairs():
    pairs = make_pairs(10, KINDS, MODES)
    assert np.all(np.abs(scorer().two_ln_z(**pairs | {"z": 0 * pairs["z"]}) + 10) < 10)
    same = {"overlap": np.ones_like(pairs["overlap"]), "z": pairs["z"][:, :, [0, 0, 0]]}
    assert np.all(np.isfinite(scorer().two_ln_z(**pairs | same)))
    assert scorer().two_ln_z(**pairs | {"z": pairs["z"][:0]}).shape == (0,)


def test_bad_input_is_refused():
    for engine, detectors, modes, word in [
        ("fast", HL, MODES, "scoring.engine"),
        ("numba", ("H1", "Q7"), MODES, "Q7"),
        ("numba", ("H1", "H1"), MODES, "different sites"),
        ("numba", HL, [22, 21], "l = m"),
    ]:
        with pytest.raises(UserError, match=word):
            make_scorer(engine, detectors, modes, 50)
    pairs = make_pairs(11, KINDS, MODES)
    for name, value, word in [
        ("z", pairs["z"] * np.nan, "finite"),
        ("ratios", pairs["ratios"][..., :2], "shape"),
        ("sensitivity", 0 * pairs["sensitivity"], "positive"),
        ("start_s", pairs["start_s"] + [0, 0.1], "slide"),
    ]:
        with pytest.raises(ValueError, match=word):
            scorer().two_ln_z(**pairs | {name: value})
