"""Every verb that writes, mixed at random in related databases and two processes, against a model."""

import pytest

from tests.system.soak import run


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 10])
def test_the_model_agrees(seed, tmp_path, short_grace):
    done = run(seed, tmp_path)
    assert all(done[name] for name in ("merge", "rename", *(("conflict", "stop") if seed != 10 else ())))
