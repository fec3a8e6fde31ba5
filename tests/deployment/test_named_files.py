"""Files that are named and not uploaded: what can be reached, and whether it is still the same."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import sparse

from core.errors import SlabserveError
from core.store import named
from core.store.bucket import Bucket
from core.tables.options import Limits, ReadOptions
from core.tables.study.training import read_training
from tests.harness.s3 import S3Server
from tests.harness.service import clean_environment
from tests.harness.tables import as_npy
from tests.tables import other_programs, writers
from tests.tables.writers import FRAME, X
from worker.watch import own_memory

UPLOAD = "data-" + "0" * 20


@pytest.fixture
def root(tmp_path):
    """An allowed folder, beside one that is not, but whose name begins alike."""
    for folder, text in (("cohorts", "inside"), ("cohorts-secret", "secret")):
        (tmp_path / folder / "a").mkdir(parents=True)
        (tmp_path / folder / "a" / "x.csv").write_text(text)
    return tmp_path / "cohorts"


@pytest.fixture
def files(open_store, root):
    return open_store("unix:///unused", allowed_paths=str(root)).named


def read(files, file, spare=Path()):
    with files.opened(file, UPLOAD, spare / "data") as path:
        return path.read_text()


def code_of(action, *arguments):
    with pytest.raises(SlabserveError) as caught:
        action(*arguments)
    return caught.value.code


def swap_for_link(folder, target):
    folder.rename(folder.with_name("moved"))
    folder.symlink_to(target)


def test_nothing_can_be_named_or_opened_unless_a_place_is_allowed(open_store, files, root):
    file, closed = files.describe(f"{root}/a/x.csv"), open_store("unix:///unused").named
    assert (read(files, file), file.filename, file.bytes) == ("inside", "x.csv", 6)
    assert code_of(closed.describe, file.path) == "path_not_allowed"
    assert code_of(read, closed, file) == "path_not_allowed"


@pytest.mark.parametrize(
    "name",
    [
        "{root}-secret/a/x.csv",
        "{root}/../cohorts-secret/a/x.csv",
        "{root}/a/../a/x.csv",
        "{root}/to-folder/x.csv",
        "{root}/to-folder/absent.csv",
        "{root}/to-file",
        "{root}/a/x.csv\0",
        "cohorts/a/x.csv",
        "file://{root}/a/x.csv",
    ],
)
def test_nothing_outside_is_reached_or_told_of(files, root, name, monkeypatch):
    monkeypatch.chdir(root.parent)
    (root / "to-folder").symlink_to("../cohorts-secret/a")
    (root / "to-file").symlink_to(f"{root}-secret/a/x.csv")
    assert code_of(files.describe, name.format(root=root)) == "path_not_allowed"


def test_links_within_and_to_an_allowed_folder_are_followed(open_store, root):
    (alias := root.with_name("my alias")).symlink_to(root)
    (root / "newest").symlink_to("a/x.csv")
    files = open_store("unix:///unused", allowed_paths=f"s3://b/c, {alias}/").named
    for path in (alias / "newest", root / "newest"):
        assert read(files, files.describe(str(path))) == "inside"


def test_the_services_own_files_are_out_of_reach_in_an_allowed_folder(open_store, root):
    store = open_store("unix:///unused", allowed_paths=str(root.parent))
    store.files.check()
    (upload := store.scratch.root / "data").touch()
    assert code_of(store.named.describe, str(upload)) == "path_not_allowed"


@pytest.mark.parametrize("name", ["a", "pipe", "absent", "loop", "a/x.csv/y", "n" * 300])
def test_what_is_no_plain_file_is_refused_without_waiting(files, root, name):
    os.mkfifo(root / "pipe")
    (root / "loop").symlink_to("loop")
    assert code_of(files.describe, f"{root}/{name}") == "file_not_found"


@pytest.mark.parametrize("swapped", ["a/x.csv", "a", ""])
def test_a_link_that_is_swapped_in_later_leads_nowhere(files, root, swapped):
    file = files.describe(f"{root}/a/x.csv")
    swap_for_link(root / swapped, root.with_name("cohorts-secret") / swapped)
    assert code_of(read, files, file) == code_of(files.describe, file.path) == "path_not_allowed"


def test_nor_does_one_that_comes_between_the_check_and_the_opening(files, root, monkeypatch):
    def swap_and_open(*arguments):
        monkeypatch.undo()
        swap_for_link(root / "a", f"{root}-secret/a")
        return os.open(*arguments)

    monkeypatch.setattr(os, "open", swap_and_open)
    assert code_of(files.describe, f"{root}/a/x.csv") == "path_not_allowed"


def test_nor_one_that_comes_while_a_job_reads(files, root):
    with files.opened(files.describe(f"{root}/a/x.csv"), UPLOAD, Path()) as path:
        swap_for_link(root / "a", f"{root}-secret/a")
        assert path.read_text() == "inside"


def rewrite_unseen(path):
    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:  # the clock may be coarse
        path.write_text("INSIDE")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_change_is_seen_though_size_and_date_are_kept(files, root):
    file = files.describe(str(path := root / "a" / "x.csv"))

    def fail_for_a_change():
        with files.opened(file, UPLOAD, Path()):
            rewrite_unseen(path)
            raise ValueError("the reader met nonsense")

    assert code_of(fail_for_a_change) == code_of(read, files, file) == "file_changed"
    assert read(files, files.describe(file.path)) == "INSIDE"
    path.unlink()
    assert code_of(read, files, file) == "file_not_found"


@pytest.mark.parametrize(
    "write",
    [
        lambda: writers.saved(FRAME.to_parquet),
        lambda: writers.saved(FRAME.to_feather),
        lambda: writers.workbook(sheet=[list(FRAME), *FRAME.to_numpy().tolist()]),
        lambda: other_programs.stat_file("sav", FRAME),
        lambda: other_programs.h5ad(),
        lambda: writers.saved(sparse.save_npz, sparse.csr_array(X)),
        lambda: as_npy(X.astype(np.float32)),
    ],
)
def test_readers_that_open_or_map_a_path_take_the_file_where_it_lies(files, root, write):
    (root / "table").write_bytes(content := write())
    (labels := root / "labels").write_text(writers.LABELS)
    with files.opened(files.describe(f"{root}/table"), UPLOAD, Path()) as path:
        assert path.samefile(root / "table")
        matrix = read_training(path, ReadOptions(), Limits(), labels=labels).problem().matrix
        assert np.array_equal(sparse.csr_array(matrix).toarray()[:, :3], X)
    assert (root / "table").read_bytes() == content


def test_the_pages_of_a_mapped_file_do_not_count_as_a_jobs_memory(tmp_path):
    size = 64 * 2**20
    (tmp_path / "big").write_bytes(bytes(size))
    steps = (
        "import mmap; f = open('big'); m = mmap.mmap(f.fileno(), 0, access=mmap.ACCESS_COPY); "
        "m.find(b'x'); input('r'); copy = m[:]; input('c')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-uc", steps], cwd=tmp_path, **pipes) as job:
        process = psutil.Process(job.pid)
        assert job.stdout.read(1) == b"r"
        assert own_memory(process) < size / 2 < size < process.memory_info().rss
        job.stdin.write(b"\n")
        assert job.stdout.read(1) == b"c"
        assert own_memory(process) > size
        job.stdin.write(b"\n")


def test_an_object_is_downloaded_once_and_only_as_it_was_named(open_store, tmp_path, monkeypatch):
    with S3Server() as s3:
        monkeypatch.setattr(os, "environ", clean_environment() | s3.env)
        monkeypatch.setattr("boto3.DEFAULT_SESSION", None)
        named._bucket.cache_clear()
        download, downloads = Bucket.download, []
        monkeypatch.setattr(Bucket, "download", lambda *it: downloads.append(download(*it)))

        def put(key, text):
            s3.client.put_object(Bucket="uploads", Key=key, Body=text)

        put("cohorts/x", "inside")
        put("cohorts-secret/x", "secret")
        store = open_store("unix:///unused", allowed_paths="s3://uploads/cohorts")
        files = store.named
        for key in ("cohorts-secret/x", "cohorts/../cohorts-secret/x"):
            assert code_of(files.describe, f"s3://uploads/{key}") == "path_not_allowed"
        for key in ("cohorts/y", "cohorts/"):
            assert code_of(files.describe, f"s3://uploads/{key}") == "file_not_found"

        file = files.describe("s3://uploads/cohorts/x")
        assert [read(files, file, tmp_path / job) for job in "ab"] == ["inside"] * 2
        store.downloads.clear(0, lambda _: True)  # two jobs still have it
        assert (read(files, file, tmp_path / "c"), len(downloads)) == ("inside", 1)
        store.downloads.derived(UPLOAD).mkdir()
        store.downloads.clear(1000, lambda _: False)
        assert not list((tmp_path / "data" / "downloads").iterdir())
        assert (tmp_path / "a" / "data").read_text() == "inside"

        monkeypatch.setattr(Bucket, "download", lambda *it: (put("cohorts/x", "x"), download(*it)))
        assert code_of(read, files, file, tmp_path / "d") == "file_changed"
        assert not list((tmp_path / "data" / "downloads").glob("*/*"))
