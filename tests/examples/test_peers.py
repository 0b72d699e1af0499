from pathlib import Path

import numpy as np
import pytest

import pixonbayes as pb


@pytest.fixture
def peers(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "studies")
    import peers

    return peers


def test_scores_count_every_fit_and_tell_the_two_intervals_apart(peers):
    rows = [{"truth": truth, "lag": [8, 9, 10, 11, 12]} for truth in (10, 8, 20, 5)]
    # The errors are 0, 25, −50 and 100%, and the error bars 10, 12.5, 5 and 20%.
    assert peers.scores(rows, "lag")[:5] == [4, "2 (50%)", "1 (25%)", "57.3%", "37.5%"]
    assert float(peers.scores(rows, "lag")[5].rstrip("%")) == pytest.approx(11.25, abs=0.06)


def test_mica2s_gaussians_are_weighed_by_area_and_an_old_result_is_not_read(
    peers, tmp_path, monkeypatch
):
    made = pb.simulate(span=60, seed=1)
    curves = made.continuum, made.line
    monkeypatch.setattr(peers, "run", lambda *_: None)
    sample = peers.prepare(tmp_path, curves) / "data" / "posterior_sample1d.txt_2"
    np.savetxt(sample, [[9, 9, 9, 9, np.log(3), 2, 9, np.log(1), 10, 9]])
    assert peers.time_mica2("mica2", tmp_path, (0, 15))[1] == pytest.approx([4])
    with pytest.raises(FileNotFoundError):
        peers.time_mica2("mica2", peers.prepare(tmp_path, curves), (0, 15))
