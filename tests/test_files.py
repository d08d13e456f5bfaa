import csv
import os

import psutil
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


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_an_overwritten_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "result.txt"
    path.write_text("old")
    path.chmod(mode)
    files.write_text(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


def test_an_open_descriptor_is_added_to(tmp_path):
    (tmp_path / "log").write_text("old\n")
    with open(tmp_path / "log", "a") as log:
        files.write_csv(f"/dev/fd/{log.fileno()}", ["new"], [])
    assert (tmp_path / "log").read_text() == "old\nnew\n"


MB = 2**20
NESTED_V2 = {
    "proc/self/cgroup": "0::/slice/job/step",
    "sys/fs/cgroup/slice/memory.max": 500 * MB,
    "sys/fs/cgroup/slice/memory.current": 450 * MB,
    "sys/fs/cgroup/slice/memory.stat": f"anon 1\ninactive_file {50 * MB}",
    "sys/fs/cgroup/slice/job/memory.max": 300 * MB,
    "sys/fs/cgroup/slice/job/cpu.max": "250000 100000",
    "sys/fs/cgroup/slice/job/step/memory.max": "max",
    "sys/fs/cgroup/slice/job/step/cpu.max": "max 100000",
}
V1 = {
    "proc/self/cgroup": "5:memory:/slurm/job\n4:cpu,cpuacct:/slurm/job\n0::/",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": 2**63 - 4096,
    "sys/fs/cgroup/memory/slurm/job/memory.limit_in_bytes": 300 * MB,
    "sys/fs/cgroup/memory/slurm/job/memory.usage_in_bytes": 250 * MB,
    "sys/fs/cgroup/memory/slurm/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MB}",
    "sys/fs/cgroup/cpu/slurm/cpu.cfs_quota_us": 300000,
    "sys/fs/cgroup/cpu/slurm/cpu.cfs_period_us": 100000,
    "sys/fs/cgroup/cpu/slurm/job/cpu.cfs_quota_us": -1,
    "sys/fs/cgroup/cpu/slurm/job/cpu.cfs_period_us": 100000,
}
CONTAINER = {
    "proc/self/cgroup": "0::/not/shown",
    "sys/fs/cgroup/memory.max": 100 * MB,
    "sys/fs/cgroup/cpu.max": "300000 100000",
}


@pytest.fixture
def large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "NUMBA_NUM"))]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("tree", [NESTED_V2, V1, CONTAINER])
def test_control_groups_limit_memory_and_cores(large_machine, tmp_path, tree):
    for name, content in tree.items():
        files.write_text(tmp_path / name, f"{content}\n")
    assert (machine.memory_limit(), machine.thread_count()) == (0.8 * 100 * MB, 3)


@pytest.mark.parametrize(("name", "shares"), [("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", 4)])
def test_slurm_limits_memory_and_cores(large_machine, monkeypatch, name, shares):
    monkeypatch.setenv(name, str((psutil.Process().memory_info().rss // MB + 100) // shares))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert (machine.memory_limit(), machine.thread_count()) == (pytest.approx(0.8 * 100 * MB, rel=0.1), 4)
