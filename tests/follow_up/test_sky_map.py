"""Sky maps of known laws, and as ligo.skymap reads them."""

import numpy as np
import pytest
from ligo.skymap import distance, io, moc, postprocess
from scipy import stats

from imrisearch.follow_up import _store
from imrisearch.follow_up._sky_map import SQUARE_DEGREES, sky_map

COUNT = 20_000


def samples_of(vectors, distances=None):
    x, y, z = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).T
    distances = np.linspace(400, 600, len(x)) if distances is None else distances
    return {"ra": np.arctan2(y, x) % (2 * np.pi), "dec": np.arcsin(z), "luminosity_distance": distances}


def spot(towards, degrees, random, count=COUNT):
    return stats.vonmises_fisher(towards, np.radians(degrees) ** -2).rvs(count, random_state=random)


@pytest.mark.parametrize(("towards", "degrees"), [((1, 0, 0), 0.3), ((0, 0, 1), 3), ((0.6, 0, -0.8), 20)])
def test_a_round_spot_has_its_analytic_area(towards, degrees):
    random = np.random.default_rng(0)
    sky = sky_map(samples_of(spot(towards, degrees, random)), random)
    assert sky.areas_sr.sum() == pytest.approx(4 * np.pi) and sky.probdensity @ sky.areas_sr == pytest.approx(
        1
    )
    assert sky.area_deg2(0.9) == pytest.approx(2 * np.pi * np.log(10) * degrees**2, rel=0.06)


def test_a_thin_ring_keeps_its_width_and_its_levels_are_fair():
    random, width = np.random.default_rng(0), np.radians(0.5)

    def ring():
        angle, height = random.uniform(0, 2 * np.pi, COUNT), random.normal(0, width, COUNT)
        return samples_of(np.column_stack([height, np.cos(angle), np.sin(angle)]))

    sky, fresh = sky_map(ring(), random), ring()
    assert sky.area_deg2(0.9) == pytest.approx(2 * np.pi * 3.29 * width * SQUARE_DEGREES, rel=0.15)
    levels = sky.credible_level(fresh["ra"], fresh["dec"])
    assert [np.mean(levels < each) for each in (0.5, 0.9)] == pytest.approx([0.5, 0.9], abs=0.04)


def test_ligo_skymap_finds_our_area_and_each_spots_distance(tmp_path):
    random = np.random.default_rng(0)
    vectors = np.vstack([spot((1, 0, 0), 4, random, COUNT // 2), spot((0, 1, 0), 2, random, COUNT // 2)])
    samples = samples_of(
        vectors, np.append(random.normal(500, 50, COUNT // 2), random.normal(2000, 500, COUNT // 2))
    )
    sky = sky_map(samples, random)
    summary = {"name": "190412_053044", "detectors": ["H1", "L1"], "settings": {}}
    _store._write_sky_map(tmp_path / _store.SKY_MAP, sky, samples["luminosity_distance"], summary)

    read = io.read_sky_map(tmp_path / _store.SKY_MAP, moc=True)
    assert postprocess.crossmatch(read, contours=[0.9]).contour_areas == pytest.approx(
        [sky.area_deg2(0.9)], rel=0.01
    )
    assert read.meta["instruments"] == {"H1", "L1"} and read.meta["objid"].endswith("190412_053044")
    rows = sky.rows_at(np.array([0, np.pi / 2]), np.zeros(2))
    mean, deviation, norm = distance.parameters_to_moments(read["DISTMU"][rows], read["DISTSIGMA"][rows])
    np.testing.assert_allclose(mean, [500, 2000], rtol=0.08)
    np.testing.assert_allclose(deviation, [50, 500], rtol=0.25)
    np.testing.assert_allclose(norm, read["DISTNORM"][rows], rtol=0.01)
    flat = moc.rasterize(read, order=6)
    assert flat["PROBDENSITY"].mean() * 4 * np.pi == pytest.approx(1)
    np.testing.assert_equal(vars(_store.FollowUp(tmp_path, {})._sky_map), vars(sky))
