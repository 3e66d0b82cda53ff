import pytest


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves text or bytes in a fresh working folder, and returns the file's name."""
    monkeypatch.chdir(tmp_path)

    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save
