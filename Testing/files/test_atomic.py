"""An output is whole or absent, and nothing else is harmed."""

import errno
import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from files.samples import affine, assert_same_field, field, refusal

from riemannian_flows.files import TensorVolume, atomic_write, check_output, describe, load, save
from riemannian_flows.files.atomic import atomic_write_all, check_writable

OLD, NEW = (TensorVolume(field(seed=seed), affine()) for seed in (0, 1))
NAMES = ["a.nii", "a.nrrd", "a.mif.gz", "a.nhdr", "a.hdr"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


def folder():
    return {file.name: file.read_bytes() for file in Path().iterdir()}


def python(script):
    imports = "import os, signal\nfrom riemannian_flows.files import load, save\n"
    return subprocess.run([sys.executable, "-c", imports + script], capture_output=True, text=True)


@pytest.mark.parametrize("name", NAMES)
def test_only_force_replaces_a_file(name):
    check_output(name, OLD)
    assert not folder()
    save(OLD, name)
    before = folder()
    assert "--force" in refusal(check_output, name, NEW)
    assert "--force" in refusal(save, NEW, name)
    assert folder() == before
    save(load(name).with_tensors(2 * load(name).tensors), name, force=True)
    assert folder().keys() == before.keys()
    assert_same_field(load(name), 2 * field())


def test_a_data_file_is_protected_like_its_header():
    Path("a.raw.gz").write_text("another header's data")
    assert "a.raw.gz exists" in refusal(save, OLD, "a.nhdr")
    assert folder() == {"a.raw.gz": b"another header's data"}


@pytest.mark.parametrize(
    ("name", "layout", "cause"),
    [
        ("absent/a.nii", None, "folder absent does not exist"),
        ("a.png", None, "unknown extension"),
        ("folder.nii", None, "is a folder"),
        ("a" * 300 + ".nii", None, "Cannot write"),
        ("a\0.nii", None, "not a possible file name"),
        ("a.nrrd", "fsl", "cannot hold the fsl layout"),
    ],
)
def test_what_save_would_refuse_is_known_beforehand(name, layout, cause):
    os.mkdir("folder.nii")
    assert cause in refusal(check_output, name, OLD, layout, force=True)
    assert cause in refusal(save, OLD, name, layout=layout, force=True)
    assert os.listdir() == ["folder.nii"]


@posix_only
def test_an_unwritable_folder_is_known_beforehand(tmp_path):
    save(OLD, "in.mif")
    tmp_path.chmod(0o555)
    done = python(
        "from riemannian_flows.files import check_output\n"
        "volume = load('in.mif')\n"
        "if os.getuid() == 0: os.setuid(65534)\n"
        "check_output('out.mif', volume)"
    )
    tmp_path.chmod(0o755)
    assert "InputError: Cannot write out.mif: Permission denied" in done.stderr


@posix_only
@pytest.mark.parametrize("name", ["a.nii.gz", "a.nhdr"])
def test_running_out_of_room_keeps_the_old_file(name):
    save(OLD, name)
    before = folder()
    done = python(
        f"import resource\nvolume = load('{name}')\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
        f"save(volume, '{name}', force=True)"
    )
    assert f"InputError: Cannot write {name}" in done.stderr
    assert folder() == before


@posix_only
def test_a_kill_leaves_no_part_under_the_name():
    done = python(
        "from riemannian_flows.files import atomic_write\n"
        "with atomic_write('a.nii') as file:\n"
        "    file.write(bytes(100_000))\n"
        "    os.kill(os.getpid(), signal.SIGKILL)"
    )
    assert done.returncode == -9
    assert all(name.startswith(".") and name.endswith(".part") for name in folder())


@pytest.mark.parametrize("name", ["a.nhdr", "a.hdr"])
@pytest.mark.parametrize("step", range(4))
@pytest.mark.parametrize("after", [False, True])
def test_a_pair_is_never_mixed_and_ctrl_c_restores_it(name, step, after, monkeypatch):
    save(OLD, name)
    before, replace, calls = folder(), os.replace, iter(range(99))

    def interrupted(old, new):
        now = next(calls) == step
        if after or not now:
            replace(old, new)
        # A kill at this moment would leave what is here.
        assert not os.path.exists(name) or "unchanged" in describe(name)["reasons"][0]
        if now:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save(NEW, name, force=True)
    assert folder() == before


@pytest.mark.parametrize("force", [False, True])
def test_ctrl_c_at_any_call_leaves_no_temporary_file(force):
    """Python raises `KeyboardInterrupt` on entering a function, so every entry is tried."""
    paths = [Path("a.nhdr"), Path("a.raw")]

    def interrupt(*_):
        if next(calls) == moment:
            raise KeyboardInterrupt

    for moment in itertools.count():
        for path in paths:
            path.write_bytes(b"old") if force else path.unlink(missing_ok=True)
        calls, tracer = itertools.count(), sys.gettrace()
        try:
            sys.settrace(interrupt)
            check_writable(paths[0], force=force)
            with atomic_write_all(paths, force=force) as files:
                files[0].write(b"new")
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(tracer)
        assert set(folder()) in ({"a.nhdr", "a.raw"}, set()), moment
    assert moment > 20


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(links, monkeypatch):
    def race():
        with atomic_write("a") as file:
            file.write(b"ours")
            Path("a").write_bytes(b"theirs")

    def as_on_fat(*names):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(os, "link", as_on_fat)
    assert "exists" in refusal(race)
    assert folder() == {"a": b"theirs"}
    save(OLD, "a.nhdr")
    assert_same_field(load("a.nhdr"), field())


@pytest.mark.parametrize("refusals", [1, 99])
def test_a_file_held_open_on_windows(refusals, monkeypatch):
    """Stands in for Windows, which does not replace a file that another program has open."""
    save(OLD, "a.nii")
    replace, calls = os.replace, iter(range(99))

    def held(old, new):
        if next(calls) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(old, new)

    monkeypatch.setattr(os, "replace", held)
    if refusals == 1:
        save(NEW, "a.nii", force=True)
    else:
        assert "close any program" in refusal(save, NEW, "a.nii", force=True)
    assert list(folder()) == ["a.nii"]
    assert_same_field(load("a.nii"), (NEW if refusals == 1 else OLD).tensors)


@posix_only
def test_a_private_file_stays_private():
    save(OLD, "a.nii")
    os.chmod("a.nii", 0o600)
    save(NEW, "a.nii", force=True)
    assert os.stat("a.nii").st_mode & 0o777 == 0o600
