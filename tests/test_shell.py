"""Windows, by way of ntpath and fakes."""

import errno
import io
import ntpath
import os
import shlex
import subprocess
from types import SimpleNamespace

import pytest

from mdpcheck import InputError, files, shell
from mdpcheck.cli import options, streams


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    monkeypatch.setattr(shell, "os", SimpleNamespace(path=ntpath))


def test_a_path_on_another_drive_is_absolute(windows):
    assert shell.relative_path(r"C:\work\models\m.py", r"C:\work\out") == "../models/m.py"
    assert shell.relative_path(r"D:\models\m.py", r"C:\work") == "D:/models/m.py"
    assert shell.relative_path(r"\\server\share\m.py", r"C:\work") == "//server/share/m.py"


def test_commands_are_quoted_for_windows(windows):
    typed = options.ModelOptions(["due=(1,2)"]).as_typed(r"C:\models\m.py:Shop", r"my tables\a.csv")
    assert typed == r'C:\models\m.py:Shop --set "due=(1,2)" --policy "my tables\a.csv"'
    assert shell.quoted("R&D") == '"R&D"'
    for word in ['name="a b"', "my folder\\", 'a \\"b', ""]:
        assert shell.quoted(word) == subprocess.list2cmdline([word])


def test_commands_are_quoted_for_posix(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", False)
    words = ["my model.py", "--set", 'name="it\'s $HOME"']
    assert shlex.split(shell.command_line(words)) == words


class Invalid(io.FileIO):
    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize("on_windows", [True, False])
def test_an_invalid_argument_is_a_closed_pipe_only_on_windows(monkeypatch, on_windows):
    class Outlet(streams.Outlet, Invalid):
        pass

    monkeypatch.setattr(shell, "WINDOWS", on_windows)
    with Outlet(os.devnull, "w") as outlet:
        assert outlet.write(b"verdict") == 7
        assert (outlet.failure is None) == on_windows

    monkeypatch.setattr(files, "open", Invalid, raising=False)
    if on_windows:
        files.write_text(os.devnull, "table")
    else:
        with pytest.raises(InputError, match="cannot be written"):
            files.write_text(os.devnull, "table")
