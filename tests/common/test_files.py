"""Names that are safe as files, and writes that are whole or not at all."""

import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from aeq_cmm import SaveError
from aeq_cmm.common.files import file_name, replacing

pytestmark = pytest.mark.hostless

names = st.text("a_<>:/\\~.é\0 ", min_size=1, max_size=3)


@given(st.sets(names, min_size=2, max_size=60))
@example({"toll<5", "toll>5", "toll_5", "NUL", "_NUL", "é" * 300, "é" * 301})
def test_no_two_names_share_a_file_and_windows_accepts_each(given):
    files = {file_name(name, "omx") for name in given}
    assert len(files) == len(given)
    assert not [file for file in files if re.search(r'[<>:"/\\|?*\0]|^NUL\.|^\.', file) or len(file.encode()) > 200]


def test_a_plain_name_stays_as_it_is():
    assert file_name("Été 2030-high_1.5", "omx") == "Été 2030-high_1.5.omx"


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    def write():
        with replacing(tmp_path / "kept.txt") as draft:
            draft.write_text("new")
            raise OSError("full")

    (tmp_path / "kept.txt").write_text("old")
    with pytest.raises(SaveError, match="full"):
        write()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]
