"""Which kinds of event a list of detectors gives, and the settings that it refuses."""

import pytest

from imrisearch.config.load import validate
from imrisearch.config.model import select
from imrisearch.errors import UserError


def kinds(**settings):
    return [" ".join(kind) for kind in validate(settings)._network.kinds]


def test_ligos_pair_comes_first_and_only_ligo_has_singles_unless_a_detector_is_alone():
    assert kinds() == ["H1 L1"]
    assert kinds(detectors=["V1", "L1", "H1"], singles=True) == ["L1 H1", "V1 L1", "V1 H1", "L1", "H1"]
    assert len(kinds(detectors=["H1", "L1", "V1", "K1"])) == 6
    assert kinds(detectors=["K1"]) == ["K1"] and validate({"detectors": ["K1"]}).singles


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detectors": []}, "one or more different detectors"),
        ({"detectors": ["H1", "H1"]}, "one or more different detectors"),
        ({"detectors": ["H1", "G1"]}, "out of H1, L1, V1, K1"),
        ({"detectors": ["V1", "K1"], "singles": True}, "singles needs H1 or L1"),
        ({"singles": True, "ranking": {"model_file": "model.npz"}}, "the model of one pair"),
        ({"detectors": ["H1", "L1", "V1"], "injections": {"noise_curves": ["O1"] * 4}}, "has 4 curves"),
        ({"injections": {"run_noise_curves": {"O1": ["O1"]}}}, "run_noise_curves.O1 has 1 curves"),
    ],
)
def test_settings_that_do_not_suit_the_detectors_are_refused(settings, message):
    with pytest.raises(UserError, match=message):
        validate(settings)


def test_a_list_for_all_detectors_gives_jobs_the_settings_that_it_did_before_there_was_k1():
    def listed(**settings):
        config = validate({"data": {"veto_lists": "vetoes.txt"}, **settings})
        return list(select(config, ["data.veto_lists"])["data"]["veto_lists"])

    assert listed() == ["H1", "L1", "V1"] and listed(detectors=["L1", "K1"])[-1] == "K1"
