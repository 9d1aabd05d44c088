import pytest

from tests.formats.files.reading import read_all


@pytest.fixture
def load(tmp_path):
    """Save text or bytes under a name that says nothing, and read it."""

    def load(content, **options):
        path = tmp_path / "recording"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_all(path, **options)

    return load


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a small file arrive in many pieces, as a large one does."""
    monkeypatch.setattr("streamcp.formats.containers.source.CHUNK", 997)
