import pytest
from msgspec.structs import replace

from ahrsd.hil.world.manoeuvres import TRAJECTORIES
from ahrsd.hil.world.sky import Sky
from ahrsd.pipeline import Pipeline, Setup
from ahrsd.service import saved_state


@pytest.fixture(scope="module")
def learned():
    return Setup(learned={"gyro_bias": [0.01, 0, 0]}, orbits=Sky(TRAJECTORIES["rest"]()).orbits().dump())


def test_what_was_learned_comes_back(tmp_path, learned):
    saved_state.save(tmp_path / "new", learned)
    restored = saved_state.restored(tmp_path / "new", Setup())
    assert restored.learned == learned.learned
    assert Pipeline.from_setup(restored).next_setup().orbits == learned.orbits


def test_biases_learned_in_another_mounting_are_dropped_but_orbits_are_kept(tmp_path, learned):
    saved_state.save(tmp_path, learned)
    restored = saved_state.restored(tmp_path, replace(Setup(), mounting=(0.0, 1.0, 0.0, 0.0)))
    assert restored.learned == {}
    assert restored.orbits


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\0" * 900,
        b'{"version": 1, "inst',
        b"[" * 9000,
        b'{"version":1,"installation":"","learned":{},"orbits":7}',
    ],
    ids=range(5),
)
def test_a_corrupt_file_is_set_aside_with_a_warning(tmp_path, caplog, content):
    (tmp_path / "state.json").write_bytes(content)
    assert saved_state.restored(tmp_path, Setup()) == Setup()
    assert (tmp_path / "state.json.corrupt").read_bytes() == content
    assert "set aside" in caplog.text


def test_a_folder_that_cannot_be_written_only_warns(tmp_path, caplog):
    (tmp_path / "file").touch()
    saved_state.save(tmp_path / "file/state", Setup())
    assert "cannot save" in caplog.text
