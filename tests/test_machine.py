import sys

import psutil
import pytest

from imgreal import machine
from imgreal.errors import ImgrealError

LAYOUTS = {
    "0::/slurm/job": {
        "slurm/memory.max": "3000000",
        "slurm/memory.stat": "anon 1000000\nfile 900000",
        "slurm/job/memory.max": "max",
        "cpu.max": "50000 100000",
    },
    "4:memory:/job\n3:cpu,cpuacct:/job": {
        "memory/job/memory.limit_in_bytes": "3000000",
        "memory/job/memory.stat": "total_rss 1000000",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
        "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("membership", LAYOUTS)
def test_container_limits_bind(tmp_path, monkeypatch, membership):
    for name, text in {**LAYOUTS[membership], "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
    assert (machine.available_cores(), machine.available_memory()) == (1, 2_000_000)
    with pytest.raises(ImgrealError, match=r"the fit needs about 1\.5 GB of memory and 2 MB is free; crop it"):
        machine.require_memory(1.5e9, "the fit", "crop it")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_ulimit_binds(monkeypatch):
    import resource

    limit, unlimited = psutil.Process().memory_info().vms + 10**8, resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit if kind == resource.RLIMIT_AS else unlimited,) * 2)
    assert machine.available_memory() == pytest.approx(10**8, rel=0.1)
