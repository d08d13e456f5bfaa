import csv

import pytest

from mdpcheck import InputError, TooLargeError, files, machine


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), files.atomic(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_an_unwritable_place_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        files.write_text(tmp_path / "file" / "below", "text")
    with pytest.raises(InputError, match="not an ordinary file"):
        files.write_text(tmp_path, "text")


def test_csv_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path):
    files.write_csv(tmp_path / "a.csv", ["=h"], [["=1+1", "@x", " +x", "-x", "\tx", -3, "plain"]])
    with open(tmp_path / "a.csv", newline="") as file:
        assert list(csv.reader(file)) == [["'=h"], ["'=1+1", "'@x", "' +x", "'-x", "'\tx", "-3", "plain"]]


def test_limits_hold_inside_and_are_lifted_after():
    with machine.limited(threads=7, memory=1e6):
        assert machine.thread_count() == 7
        with pytest.raises(TooLargeError, match=r"it would need about 0\.002 GB.*Shrink"):
            machine.require_memory(2e6, "it", "Shrink.")
    assert machine.memory_limit() > 1e6
