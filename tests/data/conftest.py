import pytest
from data.case_files import epidemic


@pytest.fixture
def truth():
    return epidemic()


@pytest.fixture
def write(tmp_path):
    """Write a table, text or bytes to a file, and return its path."""

    def to_file(content, name="cases.csv", encoding="utf-8"):
        content = content if isinstance(content, str | bytes) else content.to_csv(index=False)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return tmp_path / name

    return to_file
