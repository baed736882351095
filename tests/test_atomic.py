import pytest

from delaymor import atomic
from delaymor.errors import FileError


def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path):
    file = tmp_path / "model.json"
    file.write_text("old")
    with pytest.raises(FileError, match="No space left"), atomic.writing(file) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert file.read_text() == "old"
    assert list(tmp_path.iterdir()) == [file]


def test_several_files_are_written_all_or_none(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    first.write_text("old")
    with pytest.raises(FileError, match="does not exist"), atomic.all_or_none():
        atomic.write_text(first, "new")
        atomic.write_text(tmp_path / "missing" / "second", "new")
    assert first.read_text() == "old"
    with atomic.all_or_none():
        atomic.write_text(first, "new")
        atomic.write_text(second, "°")
    assert (first.read_text(), second.read_text("utf-8")) == ("new", "°")
    assert sorted(tmp_path.iterdir()) == [first, second]


def test_a_link_and_the_permissions_survive(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.write_text("old")
    file.chmod(0o640)
    link.symlink_to(file)
    atomic.write_text(link, "new")
    assert link.is_symlink()
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o640)


def test_bad_targets_are_refused(tmp_path):
    with pytest.raises(FileError, match="is a folder"):
        atomic.write_text(tmp_path, "")
    with pytest.raises(FileError, match="a file name is needed"):
        atomic.write_text(None, "")
