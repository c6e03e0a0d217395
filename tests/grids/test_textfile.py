import pytest

from gridpact.grids.textfile import read_text
from gridpact.schemas.errors import InputError

TEXT = "name;price\nSüd;5 €\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_saved_form_gives_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"PK\3\4" + bytes(range(128)), "not a text file"),
        ("Süd\n".encode() + "Süd\n".encode("cp1252"), "line 2"),
        (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
        (b"x" * 2000, "limit"),
    ],
    ids=["binary", "mixed", "cut", "large"],
)
def test_what_cannot_be_text_is_refused(tmp_path, content, words):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "a", max_bytes=1000)


def test_a_folder_or_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="is not a file"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="gone: does not exist"):
        read_text(tmp_path / "gone")
