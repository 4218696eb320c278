"""No output harms an input, none is published in part, and a second pass is never hidden."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import riemannian_flows as rf
from riemannian_flows.files import read_record

QUICK = "--flow total-variation --iterations 2 --engine numpy"

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and limits")


def folder(place="."):
    return {path: path.read_bytes() for path in Path(place).rglob("*") if path.is_file()}


def assert_refused_untouched(run, command):
    before = folder()
    ran = run(f"{command} --force")
    assert ran.code in (3, 5), ran
    assert "is an input" in ran.err
    assert {path: content for path, content in folder().items() if path in before} == before


@pytest.mark.parametrize(
    "command",
    [
        f"denoise original.nhdr dti.nhdr {QUICK}",
        "convert original.nhdr dti.nhdr",
        f"denoise other.nii dti.nhdr --mask original.nhdr {QUICK}",
        f"batch in/dti.nhdr --mask original.nhdr --output-dir . {QUICK}",
        f"batch in/dti.nhdr in/link.nhdr --output-dir . {QUICK}",
    ],
)
def test_a_renamed_header_keeps_its_data(run, scan, mask, command):
    import nrrd

    scan("other.nii")
    scan("in/dti.nhdr")
    if "--mask" in command:
        nrrd.write("dti.nhdr", mask().astype("u1"), {"encoding": "gzip"})
    else:
        scan("dti.nhdr")
    Path("in/link.nhdr").write_text(Path("dti.nhdr").read_text().replace("dti.raw", "../dti.raw"))
    os.rename("dti.nhdr", "original.nhdr")
    assert_refused_untouched(run, command)


def test_the_library_keeps_a_renamed_headers_data_too(scan):
    os.rename(scan("dti.nhdr"), "original.nhdr")
    before = folder()
    with pytest.raises(rf.InputError, match="is an input"):
        rf.save(rf.load("original.nhdr"), "dti.nhdr", force=True)
    assert folder() == before


@posix_only
@pytest.mark.parametrize(
    "arguments",
    [
        "dti.hdr dti.hdr",
        "dti.hdr ./dti.img",
        "dti.hdr here/dti.hdr",
        "first.nii second.nii",
        "first.nii last.nii",
        "dti.hdr out.nii --mask out_FA.nii --maps fa",
        "dti.hdr m.img --mask m.hdr",
        "page.nii out.nii --report page.html",
    ],
)
def test_no_spelling_link_map_or_page_replaces_an_input(run, scan, mask, arguments):
    scan("dti.hdr")
    mask("out_FA.nii"), mask("m.hdr")
    shutil.copy(scan("last.nii"), "page.html")
    links = {"here": ".", "first.nii": "second.nii", "second.nii": "last.nii"}
    for name, target in (links | {"page.nii": "page.html"}).items():
        os.symlink(target, name)
    assert_refused_untouched(run, f"denoise {arguments} {QUICK}")


@posix_only
def test_replaced_files_keep_their_owner_group_and_mode(run, scan):
    command = f"batch {scan('dti.nhdr')} --output-dir out --report --maps fa --force {QUICK}"
    run(command)
    groups = {12345} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    owner, group = os.geteuid() or 54321, next(iter(groups), os.getegid())
    files = [path for path in Path("out").iterdir() if path.is_file()]
    assert len(files) == 7
    for path in files:
        os.chown(path, owner, group)
        path.chmod(0o440)
    assert run(command, "--iterations", 3).code == 0
    for path in files:
        status = path.stat()
        assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (owner, group, 0o440)


@posix_only
@pytest.mark.parametrize(
    "command",
    [
        f"denoise dti.nii out/a.nrrd {QUICK}",
        f"denoise dti.nii out/a.hdr --maps all {QUICK}",
        f"denoise dti.nii out/a.nii --report out/a.html {QUICK}",
        f"batch dti.nii --output-dir out {QUICK}",
        "convert dti.nii out/a.mif.gz",
    ],
)
def test_a_disk_that_fills_at_the_last_bytes_keeps_the_old_file(run, start, scan, command):
    import resource

    scan("dti.nii")
    os.mkdir("out")
    run(command)
    before = folder("out")
    largest = max(before, key=lambda path: len(before[path]))
    # A page's length depends on the digits of its time.
    room = len(before[largest]) - (20 if largest.suffix == ".html" else 1)
    process = start(
        f"{command} --force",
        env={"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert "Cannot write" in process.communicate()[1].decode()
    assert process.returncode == (5 if command.startswith("batch") else 4)
    assert folder("out").keys() == before.keys()
    assert largest.read_bytes() == before[largest]


def test_a_batch_on_a_disk_that_really_fills_resumes_when_there_is_room(run, scan, table):
    if sys.platform != "linux" or subprocess.call("unshare -rm true", shell=True):
        pytest.skip("needs a mount namespace of its own, for a small disk")
    for seed in range(3):
        scan(f"sub-{seed}/dti.nii", seed)
    os.mkdir("out")
    batch = f"batch sub-*/dti.nii --output-dir out --jobs 1 {QUICK}"
    size = 2 * os.path.getsize("sub-0/dti.nii") + 60_000
    script = f"""
        mount -t tmpfs -o size={size} none out || exit 77
        "{sys.executable}" -m riemannian_flows {batch}; code=$?
        cp -a out kept; exit $code"""
    full = subprocess.run(["unshare", "-rm", "sh", "-c", script], capture_output=True, text=True)
    if full.returncode == 77:
        pytest.skip("may not mount a small disk")
    assert (full.returncode, "No space left" in full.stderr) == (5, True)
    os.rmdir("out")
    os.rename("kept", "out")
    assert [row["status"] for row in table().values()] == ["done", "done", "failed"]
    assert sorted(map(str, Path("out").glob("sub-*/*"))) == [
        "out/sub-0/dti.nii",
        "out/sub-1/dti.nii",
    ]
    assert "2 of 3 were done before" in run(batch).out
    assert [row["status"] for row in table().values()] == ["done"] * 3


def test_a_second_pass_is_warned_of_and_recorded_through_any_conversion(run, scan):
    assert run(f"denoise {scan()} once.nrrd {QUICK}").err == ""
    assert run("convert once.nrrd once.mif").err == ""
    ran = run(f"denoise once.mif twice.nii {QUICK} --iterations 3")
    (warning,) = ran.err.splitlines()
    assert "already denoised, by the total-variation flow" in warning
    assert "Look at this one" in ran.out
    assert run("convert twice.nii twice.nhdr").err == ""
    record = read_record("twice.nhdr")
    assert [one["parameters"]["iterations"] for one in (*record["earlier"], record)] == [2, 3]
    assert "--iterations 2" in run("info twice.nhdr").out


def test_the_library_warns_of_a_second_pass_and_keeps_both(scan, recwarn):
    def denoise(source, target):
        volume = rf.load(source)
        result = rf.denoise(volume.tensors, "total-variation", iterations=1)
        rf.save(volume.with_tensors(result.tensors), target, parameters=result.parameters)
        return result.parameters

    parameters = denoise(scan(parameters={"site": "a program's own"}), "once.nii")
    rf.save(rf.load("once.nii"), "copy.nii")
    assert not recwarn
    with pytest.warns(rf.InputWarning, match="already"):
        denoise("copy.nii", "twice.nii")
    passes = [one["parameters"] for one in rf.load("twice.nii").history]
    assert passes == [{"site": "a program's own"}, parameters, parameters]


def test_a_pattern_says_which_earlier_outputs_it_leaves_out(run, scan, table):
    scan("sub-0/dti.nii")
    assert run(f"batch **/dti.nii --output-dir out {QUICK}").err == ""
    for target in "out", "second":
        ran = run(f"batch **/dti.nii --output-dir {target} {QUICK}")
        assert "already denoised" in ran.err
        assert str(Path("out/sub-0/dti.nii")) in ran.err
        assert (ran.code, list(table(target))) == (0, ["sub-0/dti.nii"])


@pytest.mark.parametrize("inputs", ["out/*/dti.nii", "out/sub-0/dti.nii"])
def test_outputs_that_are_asked_for_are_denoised_again_and_flagged(run, scan, table, inputs):
    run(f"batch {scan('sub-0/dti.nii')} --output-dir out {QUICK}")
    assert "already" in run(f"batch {inputs} --output-dir twice {QUICK}").err
    (row,) = table("twice").values()
    assert (row["verdict"], "already" in row["reasons"]) == ("check", True)
