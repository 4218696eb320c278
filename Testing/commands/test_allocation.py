"""A job keeps to the processors and the memory that it was given."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from riemannian_flows import phantom
from riemannian_flows.core import allocation
from riemannian_flows.files import TensorVolume, load, save
from riemannian_flows.run import memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ulimit")

GIGABYTE = 1 << 30
QUICK = "--flow total-variation --iterations 2"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Stands in for a machine of 64 processors and its control groups, which only root can make."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(allocation, "_installed_memory", lambda: 256 * GIGABYTE)
    monkeypatch.setattr(allocation, "_ROOT", tmp_path)
    for name in list(os.environ):
        if name.startswith("SLURM_") or name in allocation._SCHEDULER_PROCESSORS:
            monkeypatch.delenv(name)

    def machine(settings):
        for name, content in settings.items():
            if name.isupper():
                monkeypatch.setenv(name, content)
            else:
                path = Path("proc/self/cgroup" if name == "groups" else f"sys/fs/cgroup/{name}")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(f"{content}\n")

    return machine


@pytest.mark.parametrize(
    ("settings", "processors", "gigabytes"),
    [
        ({}, 64, 256),
        ({"groups": "0::/", "cpu.max": "150000 100000", "memory.max": 2 * GIGABYTE}, 2, 2),
        (
            {
                "groups": "0::/slurm/job",
                "slurm/job/cpu.max": "max 100000",
                "slurm/job/memory.max": "max",
                "slurm/cpu.max": "300000 50000",
                "slurm/memory.max": 3 * GIGABYTE,
            },
            6,
            3,
        ),
        # A container sees its own group at the root, under the name that the host gives it.
        (
            {
                "groups": "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n1:cpuset:/",
                "cpu,cpuacct/cpu.cfs_quota_us": 50000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": GIGABYTE,
            },
            1,
            1,
        ),
        (
            {
                "groups": "3:cpuacct,cpu:/job",
                "cpu,cpuacct/job/cpu.cfs_quota_us": 300000,
                "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
            },
            3,
            256,
        ),
        (
            {
                "groups": "1:cpu:/\n2:memory:/",
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
            },
            64,
            256,
        ),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_NODE": "8192"}, 4, 8),
        ({"SLURM_CPUS_ON_NODE": "3", "SLURM_MEM_PER_CPU": "2048"}, 3, 6),
        ({"SLURM_CPUS_ON_NODE": "128", "SLURM_MEM_PER_NODE": "0"}, 64, 256),
        ({"NSLOTS": "5", "SLURM_CPUS_PER_TASK": "", "groups": "nonsense"}, 5, 256),
    ],
)
def test_the_least_of_all_limits_counts(machine, settings, processors, gigabytes):
    machine(settings)
    assert allocation.usable_processors() == processors
    assert allocation.default_threads() == min(processors, 8)
    assert allocation.usable_memory() == gigabytes * GIGABYTE


@pytest.mark.parametrize(
    ("settings", "sharing"),
    [
        ({"SLURM_CPUS_PER_TASK": "2"}, "2 at a time, with 1 thread each"),
        ({"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_NODE": "300"}, "1 at a time, with 4 threads"),
        ({"groups": "0::/", "cpu.max": "100000 100000"}, "1 at a time, with 1 thread each"),
    ],
)
def test_a_batch_runs_as_many_subjects_as_fit(run, scan, machine, settings, sharing):
    machine(settings)
    ran = run(f"batch --output-dir out {QUICK}", *(scan(f"{seed}.nii", seed) for seed in range(3)))
    assert (ran.code, sharing in ran.out) == (0, True)


@pytest.fixture
def large(scan):
    """About the voxels of a brain, with no background."""
    tensors = np.tile(load(scan()).tensors.astype(np.float32), (3, 3, 5, 1, 1))
    save(TensorVolume(tensors, np.eye(4)), "large.nii")
    return tensors


def test_a_run_that_slurm_would_kill_is_refused_and_a_mask_lets_it_fit(start, large):
    import nibabel

    small = {"SLURM_MEM_PER_NODE": "130"}
    process = start("denoise large.nii out.nii", env=small)
    assert b"Out of memory: denoising 207,360 voxels" in process.communicate()[1]
    assert process.returncode == 4
    assert start("batch large.nii --output-dir out", env=small).wait() == 4
    inside = np.zeros(large.shape[:3], np.uint8)
    inside[:20, :20, :20] = 1
    nibabel.Nifti1Image(inside, np.eye(4)).to_filename("mask.nii")
    assert start("denoise large.nii out.nii --mask mask.nii", env=small).wait() == 0


@linux_only
@pytest.mark.parametrize("flags", ["", "--flow self-snakes --iterations 2 --keep-diffusivity"])
def test_the_estimate_of_memory_is_a_little_above_the_real_peak(large, flags):
    """Below it, a job would be killed without a word. Far above, one that fits would be refused."""
    words = f"denoise large.nii out.nii.gz --threads 1 --engine numpy {flags}".split()
    script = "import riemannian_flows.commands as c; c.main(); print(*open('/proc/self/status'))"
    status = subprocess.check_output([sys.executable, "-c", script, *words], text=True)
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    voxels, flow = large.size // 9, {"flow": "self-snakes" if flags else "auto"}
    estimate = memory._PYTHON_AND_NUMPY + memory.peak_bytes(voxels, voxels, flow)
    assert peak < estimate < 1.5 * peak


def capped(start, command, kilobytes, kind="RLIMIT_AS"):
    """The exit code. OpenBLAS would start a thread for each processor, were it let."""
    import resource

    cap = getattr(resource, kind), (1024 * kilobytes,) * 2
    process = start(
        f"{command} --force --quiet",
        env={"OPENBLAS_NUM_THREADS": "64"},
        preexec_fn=lambda: resource.setrlimit(*cap),
    )
    errors = process.communicate(timeout=120)[1].decode()
    assert process.returncode in (0, 4), errors
    assert "Traceback" not in errors
    assert not process.returncode or "memory" in errors
    assert not list(Path().rglob("*.part"))
    return process.returncode


@linux_only
@pytest.mark.parametrize("flags", ["", "--flow self-snakes --iterations 2 --threads 8"])
def test_under_any_ulimit_a_run_finishes_or_exits_with_4(start, large, flags):
    command = f"denoise large.nii out.nii.gz {flags}"
    codes = []
    for kilobytes in range(60_000, 600_000, 50_000):
        codes.append(capped(start, command, kilobytes))
        if codes[-1] == 0:
            break
    assert (codes[0], codes[-1]) == (4, 0)
    assert capped(start, command, 120_000, "RLIMIT_DATA") == 4


@linux_only
def test_numba_is_passed_over_where_it_would_not_fit(start, scan):
    command = f"denoise {scan()} out.nii --flow self-snakes"
    assert capped(start, f"{command} --engine numba", 300_000) == 4
    assert capped(start, f"{command} --engine numba --iterations 2", 512_000) == 0
    assert capped(start, f"batch dti.nii.gz --output-dir out {QUICK} --engine numba", 300_000) == 4


@linux_only
def test_raw_images_finish_or_exit_with_4_too(start):
    """Under the first two caps NumPy loads, but scipy has no room."""
    import nibabel

    gradients = phantom.protocol()
    weights = np.einsum(
        "ni,...ij,nj->...n", gradients, phantom.make_phantom((16, 16, 8)), gradients
    )
    signal = 1000 * np.exp(-weights) + np.random.default_rng(0).rayleigh(30, weights.shape)
    nibabel.Nifti1Image(signal.astype(np.int16), np.diag([-2, 2, 2, 1])).to_filename("dwi.nii")
    lengths = np.linalg.norm(gradients, axis=1)
    np.savetxt("dwi.bval", lengths[None] ** 2)
    np.savetxt("dwi.bvec", gradients.T / np.maximum(lengths, 1))
    command = "denoise dwi.nii out.nii --no-align"
    assert [capped(start, command, size) for size in (200_000, 240_000, 400_000)] == [4, 4, 0]
