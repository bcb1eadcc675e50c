"""When a recall target governs a search, and when settings made by hand do. The calibration is made up."""

import faiss
import numpy as np
import pytest
from features import NLIST, QUERIES, N, calibrate, filled, params, recall_of, work_of
from numpy.testing import assert_equal

from faiss_rslm import clone_index
from faiss_rslm._target import set_target, target_of

IVF = "IVF48,Rslm12B+R8_links8"
TUNED = {"nprobe": 7, "probe_margin": 0.5, "k_factor": 2}
KINDS = pytest.mark.parametrize("description", [IVF, "IVF48,Rslm1G+4G", "Rslm1+4G"])


def plain(description=IVF, **settings):
    index = filled(description)
    for name, value in (TUNED | settings).items():
        if hasattr(index, name):
            setattr(index, name, value)
    return index


def outcome(index, call=None):
    return index.search(QUERIES, 10, params=call), work_of(index, params=call)


@KINDS
def test_a_higher_target_finds_more(description):
    index, recalls = calibrate(plain(description)), []
    decoded = index.reconstruct_n()  # No effort finds more than the codes hold.
    for recall in (0.5, 0.9, 0.99, 1):
        asked = outcome(index, params(target_recall=recall))
        other = clone_index(index)
        other.target_recall = recall
        assert other.target_recall == recall
        assert_equal(outcome(other), asked)
        recalls.append(recall_of(index, asked[0][1], x=decoded))
    assert recalls == sorted(recalls) and 1 - recalls[2] < 0.7 * (1 - recalls[0]) and index.target_recall == 0.9


@KINDS
def test_zero_turns_it_off(description):
    index, expected = calibrate(plain(description)), outcome(plain(description))
    assert (outcome(index)[0][1] != expected[0][1]).any()
    assert_equal(outcome(index, params(target_recall=0, nprobe=TUNED["nprobe"])), expected)
    index.target_recall = 0
    assert_equal(outcome(index), expected)
    assert_equal(outcome(index, params(target_recall=0.9)), outcome(calibrate(plain(description))))


@pytest.mark.parametrize(("name", "value"), [("nprobe", 9), ("probe_margin", 0.7), ("k_factor", 5)])
def test_a_setting_made_by_hand_wins(name, value):
    index, by_hand = calibrate(plain()), outcome(plain(**{name: value}))
    governed = outcome(index)
    assert_equal(outcome(index, params(**{name: value})), by_hand)
    assert_equal(outcome(index, params(**{name: value}, target_recall=0.99)), by_hand)
    setattr(index, name, value)
    assert_equal(outcome(index), by_hand)
    assert_equal(outcome(index, faiss.SearchParameters()), by_hand)
    assert_equal(outcome(index, params(target_recall=0.9)), governed)
    setattr(index, name, TUNED[name])
    assert_equal(outcome(index), governed)


def test_defaults_and_tuned_values_in_a_call_count_as_not_set():
    index = calibrate(plain())
    for call in (faiss.SearchParameters(), faiss.SearchParametersIVF(), params(), params(**TUNED)):
        assert_equal(outcome(index, call), outcome(index))


def test_without_a_target_an_nprobe_of_one_is_one():
    for index in (plain(), calibrate(plain(), 0)):
        assert work_of(index, params=faiss.SearchParametersIVF())[0] == len(QUERIES)


def test_a_target_is_not_held_to_nprobe():
    index = calibrate(plain())
    assert (index.search(QUERIES[:2], N)[1] >= 0).all()
    assert work_of(index, QUERIES[:1], N)[0] == NLIST


def test_given_lists_are_searched_as_they_are():
    index = calibrate(plain(probe_margin=np.inf))
    coarse, lists = index.quantizer.search(QUERIES, index.nprobe)
    assert_equal(index.search_preassigned(QUERIES, 10, lists, coarse), plain(probe_margin=np.inf).search(QUERIES, 10))


def test_a_flat_index_ignores_the_settings_of_lists():
    index = calibrate(plain("Rslm1+4G"))
    assert_equal(outcome(index, params(nprobe=5, probe_margin=1)), outcome(index))
    assert_equal(outcome(index, params(k_factor=1)), outcome(plain("Rslm1+4G", k_factor=1)))


def test_it_governs_behind_a_transform():
    index = calibrate(plain())
    outer = faiss.IndexPreTransform(index)
    for call in (None, faiss.SearchParameters(sel=faiss.IDSelectorRange(0, 99)), params(target_recall=0.99)):
        assert_equal(outcome(outer, call), outcome(index, call))


@KINDS
def test_wrong_targets(description):
    index = plain(description)
    for cause, values in (("needs a calibration", [0.9]), ("a share from 0 to 1", [-0.1, 95, np.inf])):
        for wrong in values:
            with pytest.raises(RuntimeError, match=cause):
                index.target_recall = wrong
            with pytest.raises(RuntimeError, match=cause):
                index.search(QUERIES, 1, params=params(target_recall=wrong))
        calibrate(index)
    with pytest.raises(RuntimeError, match="a share from 0 to 1"):
        index.target_recall = np.nan
    with pytest.raises(RuntimeError, match="out of order"):
        set_target(index, target_of(index)._replace(points=target_of(index).points[::-1]))
    assert index.target_recall == 0.9
    set_target(index, None)
    assert index.target_recall == 0 and target_of(index) is None
