import doctest
import inspect

import pytest

import pixonbayes as pb

# The other classes are what the calls return or raise; users do not make them.
CALLS = [name for name in pb.__all__ if inspect.isfunction(getattr(pb, name))]


@pytest.mark.parametrize("name", [*CALLS, "LightCurve", "Spectra"])
def test_each_public_call_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # It starts with no names, as it would for a reader who pastes it.
    example = doctest.DocTestParser().get_doctest(getattr(pb, name).__doc__, {}, name, None, 0)
    assert any(one.want for one in example.examples)
    assert doctest.DocTestRunner().run(example).failed == 0
