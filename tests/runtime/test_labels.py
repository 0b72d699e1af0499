import pytest

from pixonbayes._runtime.folders import safe_name
from pixonbayes._runtime.messages import csv_text, excerpt


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Hβ", "Hβ"),
        ("ugriz.txt@r", "ugriz.txt_r"),
        ("../../up", "up"),
        ("C:\\a b?", "C_a_b"),
        ("..", "unnamed"),
        ("nul.txt", "_nul.txt"),
        ("-x.", "x"),
        ("a" * 300, "a" * 60),
    ],
)
def test_safe_name(label, name):
    assert safe_name(label) == name


@pytest.mark.parametrize(
    ("label", "text"),
    [
        ("Hβ", "Hβ"),
        ("=1+1", "'=1+1"),
        ("\t@x", "' @x"),
        ("a\nb", "a b"),
        ("a;=2+2", "a;'=2+2"),
        ('a; "@x";-1', "a;' \"@x\";'-1"),
        ("J0100-02;b", "J0100-02;b"),
    ],
)
def test_csv_text(label, text):
    assert csv_text(label) == text


def test_excerpt_is_short_and_printable():
    assert excerpt("\x1b[2Jabcdef", 6) == " [2Jab..."
