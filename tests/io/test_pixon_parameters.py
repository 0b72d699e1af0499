from pathlib import Path

import pytest

from pixonbayes._runtime.messages import InputError
from pixonbayes.io.pixon_parameters import read_pixon_parameters

FILES = "fcont = data/c.txt\nfline = data/l.txt  # the line\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "param").write_text(text)
        return read_pixon_parameters(tmp_path / "param")

    return read


def test_every_key_is_translated_or_explained(read):
    parameters = read(
        FILES + "pixon_basis_type = 6\npixon_uniform = false\ndrv_lc_model = 3\n"
        "tau_range_low = -5\ntau_range_up = 40\ntau_interval = 0.5\nmax_pixon_size = 12\n"
        "sensitivity = 2\nfix_bg = true\ntol = 1e-5\n"
    )
    assert (parameters.continuum, parameters.line) == (Path("data/c.txt"), Path("data/l.txt"))
    assert parameters.options == {
        "lags": (-5, 40),
        "step": 0.5,
        "basis": "top-hat",
        "map": "pooled",
        "sensitivity": 2,
        "start_size": 6,
    }
    assert parameters.continuum_models == ("pixon", "drw", "fixed")
    assert set(parameters.ignored) == {"fix_bg", "tol"}


def test_absent_keys_take_pixons_defaults(read):
    parameters = read(FILES + "pixon_map_low_bound = 0\n")
    assert parameters.options == {
        "lags": (0, 10),
        "step": 1,
        "basis": "paraboloid",
        "map": "uniform",
        "sensitivity": 10,
        "start_size": 10,
    }
    assert parameters.continuum_models == ("pixon",)
    assert set(parameters.ignored) == {"pixon_map_low_bound"}
    assert "sensitivity" in parameters.defaults
    assert "sensitivity" not in read(FILES + "sensitivity = 3").defaults


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FILES + "tau_intervl = 1", "line 3: unknown key 'tau_intervl'.*'tau_interval'"),
        (FILES + "pixon_basis_type = 7", "line 3: pixon_basis_type must be one of 0, 1"),
        (FILES + "tau_interval = 0", "positive"),
        (FILES + "sensitivity 3", "key = value"),
        (FILES + "fline = other", "set twice"),
        (FILES + "tau_range_low = 9\ntau_range_up = 1", "reversed"),
        (FILES + "tau_range_low = 19", "19 to 10 is reversed"),
        ("fcont = c.txt", "does not set fline"),
    ],
)
def test_mistakes(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
