import pytest

from bench.lab.access import _tidied

KEY = "-----BEGIN KEY-----\nAAAA\n\n-----END KEY-----\n"


@pytest.mark.parametrize(
    "saved",
    [
        KEY.encode(),
        KEY.rstrip().encode(),
        KEY.encode("utf-8-sig"),
        KEY.replace("\n", "\r\n").encode("utf-16"),
        KEY.replace("\n", "\r").encode(),
        KEY.replace("\n", " \r\r\n").encode() + b"\x1a",
    ],
)
def test_a_key_file_is_as_its_tool_wrote_it_however_it_was_saved(saved):
    assert _tidied(saved) == KEY


def test_an_empty_key_file_is_not_empty_text_which_ssl_would_take_for_no_file():
    assert _tidied(b"") == "\n"
