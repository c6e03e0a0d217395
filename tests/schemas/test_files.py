from pathlib import Path

import pytest

from gridpact.schemas.errors import GridpactError
from gridpact.schemas.files import write_text


@pytest.fixture
def held_open(tmp_path, monkeypatch):
    """Makes a file that cannot be replaced at the first tries, as an open one on Windows."""

    def hold(tries):
        path, replace, refusals = tmp_path / "table.csv", Path.replace, iter(range(tries))
        path.write_text("old")

        def refuse(source, target):
            if next(refusals, None) is None:
                return replace(source, target)
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error

        monkeypatch.setattr(Path, "replace", refuse)
        monkeypatch.setattr("time.sleep", lambda _: None)
        return path

    return hold


def test_a_file_that_is_being_read_is_replaced_a_moment_later(held_open):
    write_text(path := held_open(2), "new")
    assert path.read_text() == "new"


def test_a_file_that_stays_open_is_kept_and_named(held_open, tmp_path):
    with pytest.raises(GridpactError, match=r"table\.csv cannot be written.*close it"):
        write_text(path := held_open(1000), "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
