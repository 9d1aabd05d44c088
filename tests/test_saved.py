import numpy as np
import pytest

from streamcp import Detector, InputError
from streamcp.state import format as saved
from streamcp.state import migrations
from tests.engine.signals import eventful, white


@pytest.fixture(scope="module")
def good():
    detector = Detector()
    detector.update_many(eventful()[:1500], np.arange(1500) / 3)
    return detector.to_bytes()


def test_the_settings_are_saved():
    detector = Detector(
        "30d",
        window=300,
        max_order=3,
        kinds=["level"],
        min_effect=2,
        min_shift=1,
        rate=4,
        every="5s",
        fill="zero",
    )
    assert Detector.from_bytes(detector.to_bytes()).settings == detector.settings


@pytest.mark.parametrize("wrap", [bytes, bytearray, memoryview])
def test_any_buffer_opens(good, wrap):
    assert Detector.from_bytes(wrap(good)).status.samples == 1500


def test_a_flipped_bit_is_noticed(good):
    bits = [*range(8 * 40), *np.random.default_rng(0).integers(8 * len(good), size=300)]
    for bit in bits:
        damaged = bytearray(good)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(InputError, match=r"damaged|newer"):
            Detector.from_bytes(damaged)


def test_bytes_cut_short_or_run_on_are_noticed(good):
    for damaged in (*(good[:n] for n in (*range(30), 1000, -1)), good + b"\0", b"x" * 100):
        with pytest.raises(InputError, match="damaged"):
            Detector.from_bytes(damaged)


def test_a_newer_format_asks_for_an_upgrade(good):
    newer = good[:8] + (migrations.current_version() + 1).to_bytes(2, "little") + good[10:]
    with pytest.raises(InputError, match=r"newer.*upgrade"):
        Detector.from_bytes(newer)


@pytest.mark.parametrize("wrong", [None, "detector.bin", 7])
def test_only_bytes_are_taken(wrong):
    with pytest.raises(InputError, match="is bytes"):
        Detector.from_bytes(wrong)


def test_the_size_does_not_grow_with_the_stream():
    detector, sizes = Detector(), []
    for seed in range(40):
        detector.update_many(white(5000, seed), np.arange(5000) + 5000 * seed)
        sizes.append(len(detector.to_bytes()))
    assert max(sizes) < 96 * 1024


def test_an_evenly_timed_sample_takes_only_its_own_eight_bytes():
    def size(count):
        detector = Detector()
        detector.update_many(white(count, 0), 1.7e9 + np.arange(count))
        return len(detector.to_bytes())

    assert size(3000) - size(1000) < 9.5 * 2000


@pytest.mark.parametrize(
    "array",
    [
        np.arange(0),
        np.array([-5]),
        np.arange(7, 9000, 3),
        np.cumsum(np.random.default_rng(0).integers(70_000, size=500)),
        np.array([0, 2**63 - 1, -(2**63), 5]),
        np.array([1.5, np.nan, -1e300, 0.0, -0.0, np.inf]),
        1.7e9 + np.arange(500) / 7,
        np.zeros(0, np.uint8),
        np.minimum(np.arange(4000) % 900, 255).astype(np.uint8),
    ],
)
def test_arrays_come_back_to_the_bit(array):
    header, arrays = saved.unpack(saved.pack({"a": 1}, {"plain": array}, {"orderly": array}))
    assert header == {"a": 1}
    for name in ("plain", "orderly"):
        assert (arrays[name].dtype, arrays[name].tobytes()) == (array.dtype, array.tobytes())


def test_a_record_with_other_fields_is_read_by_name():
    old = np.array([(1, (2.5, 3))], [("gone", "i8"), ("inner", [("x", "f8"), ("y", "i8")])])
    new = np.array([((0, 9, 0),)], [("inner", [("y", "i8"), ("added", "i8"), ("x", "f8")])])
    saved.copy_fields(new, saved.unpack(saved.pack({}, {"state": old}, {}))[1]["state"])
    assert new.tolist() == [((3, 9, 2.5),)]


def test_resized_fields_keep_the_entries_that_fit():
    inner = [("x", "f8")]
    old = np.zeros(1, [("grown", "i8", 2), ("shrunk", "f8", (2, 3)), ("records", inner, 2)])
    old["grown"], old["shrunk"], old["records"]["x"] = [1, 2], [[1, 2, 3], [4, 5, 6]], [7, 8]
    new = np.ones(1, [("grown", "i8", 3), ("shrunk", "f8", (2, 2)), ("records", inner, 3)])
    saved.copy_fields(new, saved.unpack(saved.pack({}, {"state": old}, {}))[1]["state"])
    assert new["grown"].tolist() == [[1, 2, 1]]
    assert new["shrunk"].tolist() == [[[1, 2], [4, 5]]]
    assert new["records"]["x"].tolist() == [[7, 8, 1]]


def test_each_format_takes_the_steps_that_it_has_not_had(monkeypatch):
    def rename(header, arrays):
        arrays["state"]["clock"]["seconds"] = arrays["state"]["clock"].pop("minutes") * 60

    def add(header, arrays):
        arrays["state"]["added"] = header.pop("moved")
        arrays["x"] += 1

    def packed(unit, value):
        state = np.array([((value,),)], [("clock", [(unit, "f8")])])
        return saved.pack({"moved": 5}, {"state": state, "x": np.zeros(2)}, {})

    monkeypatch.setattr(migrations, "STEPS", [])
    first = packed("minutes", 2)
    migrations.STEPS.append(rename)
    second = packed("seconds", 120)
    migrations.STEPS.append(add)
    for old in (first, second):
        header, arrays = saved.unpack(old)
        state = np.zeros(1, [("added", "i8"), ("clock", [("seconds", "f8")])])
        saved.copy_fields(state, arrays["state"])
        assert (header, state.tolist(), arrays["x"].tolist()) == ({}, [(5, (120,))], [1, 1])
