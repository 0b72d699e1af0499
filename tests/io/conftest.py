import pytest

from pixonbayes.io.reader import read_light_curve


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def read(content, selector="", **options):
        path = tmp_path / "curve.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_light_curve(f"{path}{selector}", **options)

    return read
