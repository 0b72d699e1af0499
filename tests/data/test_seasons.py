import numpy as np
import pytest

from pixonbayes.data.epochs import find_seasons
from pixonbayes.data.light_curve import LightCurve
from pixonbayes.io.reader import read_light_curve


def curve(*ranges):
    time = np.concatenate([np.arange(start, stop + 1, 5.0) for start, stop in ranges])
    return LightCurve(time, np.sin(time), np.ones_like(time))


def test_the_date_of_a_gap_counts_for_more_than_its_length():
    data = curve((0, 100), (150, 300), (365, 690), (725, 1030), (1100, 1400))
    assert find_seasons(data, data) == [(0, 300), (365, 690), (725, 1030), (1100, 1400)]


@pytest.mark.parametrize("stop", [100, 360, 1500])
def test_unbroken_monitoring_is_one_season(stop):
    data = curve((0, stop))
    assert find_seasons(data, data) == [(0, stop)]


def test_seasons_cover_the_continuum_and_need_the_line():
    continuum = curve((-365, -165), (0, 200), (365, 565), (730, 930), (1095, 1295))
    line = curve((40, 210), (770, 900), (1150, 1155))
    assert find_seasons(continuum, line) == [(0, 210), (730, 930)]


@pytest.mark.parametrize(
    ("continuum", "line", "count"),
    [
        ("ngc5548/continuum.txt", "ngc5548/hbeta.txt", 13),
        ("arp151/continuum.txt", "arp151/hbeta.txt", 1),
        ("rm160/continuum.dat", "rm160/hb.dat", 6),
    ],
)
def test_published_campaigns(real_data, continuum, line, count):
    seasons = find_seasons(*(read_light_curve(real_data / name) for name in (continuum, line)))
    assert len(seasons) == count
    assert max(stop - start for start, stop in seasons) < 365
