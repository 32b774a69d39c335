"""The cache of compiled code, as separate processes meet it."""

import ctypes
import shutil
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from support import copy_of_the_package, printed_by

import bayesvol as bv

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")

KERNEL = """
import numpy as np
from bayesvol.kernels.elementary import sum_of_logs
{meanwhile}
print(round(sum_of_logs(np.full(16, np.e)), 9))
"""
MODEL = """
import bayesvol as bv, bayesvol.families.garch.graph
{meanwhile}
model = bv.GARCH(0, 0, const=False, priors={{"omega": bv.Prior("HalfFlat")}})
from bayesvol.fitting.building import for_sampler
from bayesvol.model.checks import checked_data
target, _ = for_sampler(model, checked_data(model, bv.datasets.load("dem-gbp"))).problem.target()
print(target(0 * target.start)[0])
"""
# With omega = exp(0), the flat prior and the Jacobian add nothing to the likelihood.
LOG_LIKELIHOOD = stats.norm.logpdf(bv.datasets.load("dem-gbp")).sum()


class Run(NamedTuple):
    """The number that a process printed, and the name of each entry that it compiled, by key."""

    value: float
    compiled: dict[str, str]


def run(code, cache, meanwhile="", log="log", **options):
    log = cache.with_name(log)
    log.write_text("")
    settings = {"BAYESVOL_CACHE_DIR": cache, "BAYESVOL_COMPILE_LOG": log}
    settings["XDG_CACHE_HOME"] = cache.with_name("users cache")
    value = float(printed_by(code.format(meanwhile=meanwhile), **settings, **options))
    rows = [line.split("\t") for line in log.read_text().splitlines()]
    return Run(value, {key: name for _, key, _, name, _ in rows})


def edit(path, old, new):
    """Return code that changes a source file, as an upgrade would."""
    assert old in path.read_text()
    file = f"__import__('pathlib').Path({str(path)!r})"
    return f"{file}.write_text({file}.read_text().replace({old!r}, {new!r}))"


def make_read_only(cache):
    for path in [*cache.rglob("*"), cache]:
        path.chmod(0o555)


def obey_permissions():
    """Give up root's power to write anywhere. For any other user this fails, and is not needed."""
    drop_capability, override_permissions = 24, 1
    ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0)


@pytest.fixture(scope="module")
def race(tmp_path_factory):
    """An empty cache, and the two processes that compiled a model into it at the same time."""
    cache = tmp_path_factory.mktemp("race") / "cache"
    with ThreadPoolExecutor(2) as pool:
        return cache, list(pool.map(lambda name: run(MODEL, cache, log=name), "ab"))


@pytest.fixture
def warm(race, tmp_path):
    return shutil.copytree(race[0], tmp_path / "cache")


@pytest.mark.slow
def test_two_processes_at_once_compile_each_function_once(race):
    first, second = race[1]
    assert [first.value, second.value] == pytest.approx([LOG_LIKELIHOOD] * 2)
    assert first.compiled.keys().isdisjoint(second.compiled)
    names = Counter([*first.compiled.values(), *second.compiled.values()])
    assert names["bayesvol.backend.graphs.machine_code.entry"] == 2  # the density, and the draws
    assert names["bayesvol.backend.graphs.affine.to_model"] == 1


@pytest.mark.slow
def test_emptied_files_of_a_model_are_compiled_again(race, warm):
    compiled = race[1][0].compiled | race[1][1].compiled
    # The kernels are left, because they take longest and have a test of their own.
    spared = ("bayesvol.kernels", "bayesvol.components.volatility")
    lost = {key for key, name in compiled.items() if not name.startswith(spared)}
    assert any(compiled[key].startswith("pytensor") for key in lost)
    for file in (warm / "compiled").iterdir():
        if file.name in lost or file.name not in compiled:
            file.write_bytes(b"")
    again = run(MODEL, warm)
    assert again.value == pytest.approx(LOG_LIKELIHOOD)
    assert again.compiled.keys() == lost


@linux
@pytest.mark.slow
def test_a_read_only_cache_serves_a_model(warm):
    make_read_only(warm)
    assert run(MODEL, warm, prepare=obey_permissions) == (pytest.approx(LOG_LIKELIHOOD), {})


@pytest.mark.slow
def test_a_graph_that_changes_under_a_process_is_not_stored_as_the_new_one(warm, tmp_path):
    graph = copy_of_the_package(tmp_path) / "families" / "garch" / "graph.py"
    doubling = edit(graph, "return density(*paths(y, at)", "return 2 * density(*paths(y, at)")
    assert run(MODEL, warm, doubling, cwd=tmp_path) == (pytest.approx(LOG_LIKELIHOOD), {})
    upgraded = run(MODEL, warm, cwd=tmp_path)
    assert upgraded.value == pytest.approx(2 * LOG_LIKELIHOOD)
    assert not any(
        name.startswith("bayesvol.components.volatility") for name in upgraded.compiled.values()
    )


GRADIENT = """
import zlib
import bayesvol as bv
from bayesvol.fitting.building import for_sampler
from bayesvol.model.checks import checked_data
model = bv.GARCH(2, variance="aparch", errors="ged", leverage=True, ar=1, in_mean="sd")
target, _ = for_sampler(model, checked_data(model, bv.datasets.load("dem-gbp"))).problem.target()
print(zlib.crc32(b"".join(target(target.start + i / 100)[1].tobytes() for i in range(10))))
"""


@pytest.mark.slow
def test_the_process_that_compiles_a_model_has_the_same_gradient_as_later_ones(warm):
    """A difference in the last bit would change the draws for a seed."""
    first = run(GRADIENT, warm)
    assert first.compiled
    assert run(GRADIENT, warm) == (first.value, {})


def test_a_kernel_that_changes_under_a_process_is_not_stored_as_the_new_one(tmp_path):
    source, cache = copy_of_the_package(tmp_path) / "kernels" / "elementary.py", tmp_path / "cache"
    doubling = edit(source, "return value if (x > 2.3e-308)", "return 2 * value if (x > 2.3e-308)")
    assert run(KERNEL, cache, doubling, cwd=tmp_path).value == 16
    upgraded = run(KERNEL, cache, cwd=tmp_path)
    assert upgraded.value == 32
    # The function that changed and its caller are compiled, but not the function that it calls.
    names = [name.rpartition(".")[2] for name in upgraded.compiled.values()]
    assert names == ["log", "sum_of_logs"]


def test_a_copy_with_other_comments_and_line_numbers_compiles_nothing(tmp_path):
    source, cache = copy_of_the_package(tmp_path) / "kernels" / "elementary.py", tmp_path / "cache"
    assert len(run(KERNEL, cache).compiled) == 3
    exec(
        edit(source, '    """Return the sum of ln x,', '    # A comment.\n    """The sum of ln x,')
    )
    assert run(KERNEL, cache, cwd=tmp_path) == (16, {})


def test_damaged_files_are_compiled_again_and_repaired(tmp_path):
    cache = tmp_path / "cache"
    emptied, truncated, altered = files = [
        cache / "compiled" / key for key in run(KERNEL, cache).compiled
    ]
    emptied.write_bytes(b"")
    truncated.write_bytes(truncated.read_bytes()[:-1])
    content = np.frombuffer(altered.read_bytes(), np.uint8).copy()
    content[content.size // 2] ^= 1
    altered.write_bytes(content.tobytes())
    again = run(KERNEL, cache)
    assert (again.value, list(again.compiled)) == (16, [file.name for file in files])
    assert run(KERNEL, cache) == (16, {})


@linux
def test_what_a_read_only_cache_lacks_is_kept_in_the_users_own(tmp_path):
    cache = tmp_path / "cache"
    *_, missing = run(KERNEL, cache).compiled
    (cache / "compiled" / missing).unlink()
    make_read_only(cache)
    assert list(run(KERNEL, cache, prepare=obey_permissions).compiled) == [missing]
    assert not (cache / "compiled" / missing).exists()
    assert run(KERNEL, cache, prepare=obey_permissions) == (16, {})


@linux
def test_a_full_disk_costs_only_time_and_leaves_no_partial_file(tmp_path):
    cache = tmp_path / "cache"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    done = run(KERNEL, cache, limit)
    assert (done.value, len(done.compiled)) == (16, 3)
    assert [file for file in (cache / "compiled").iterdir() if file.suffix != ".lock"] == []
