"""No state of the cache gives a wrong number or a lasting error."""

import numba
import numpy as np
import pytest
from numba.core import caching

from torch_pyramid.transform.kernels.cpu import disk
from torch_pyramid.transform.kernels.cpu.cache import machine_code


def tripled(x):
    return 3 * x


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Runs the function as a new process would, and says whether that took a compile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def run(x):
        announced, label = [], f"tripled_{type(x).__name__}"
        was_held = disk.has_code(label)
        assert machine_code(tripled, label, [x], lambda: announced.append(True))(x) == 3 * x
        assert was_held != bool(announced)
        return bool(announced)

    return run


def test_each_signature_is_compiled_once(compiles):
    assert [compiles(x) for x in (2, 0.5, 2, 0.5)] == [True, True, False, False]


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "*.sha256"])
@pytest.mark.parametrize("fault", ["lost", "cut", "altered", "swapped"])
def test_damage_costs_one_compile(compiles, tmp_path, pattern, fault):
    compiles(2), compiles(0.5)
    files = list(tmp_path.rglob(pattern))
    first, second = (file.read_bytes() for file in files)
    for file, own, other in zip(files, (first, second), (second, first), strict=True):
        file.unlink()
        if fault != "lost":
            altered = (np.frombuffer(own, np.uint8) ^ (np.arange(len(own)) == 20)).tobytes()
            file.write_bytes({"cut": own[:10], "altered": altered, "swapped": other}[fault])
    assert [compiles(x) for x in (2, 0.5, 2, 0.5)] == [True, True, False, False]


def test_a_full_disk_leaves_nothing_harmful(compiles, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert compiles(2)
    assert [compiles(x) for x in (0.5, 2, 2)] == [True, True, False]
