import tracemalloc

import pytest

from tests.formats.fuzzing import FILES, STREAMS, try_file, try_stream


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_plainly(tmp_path, name):
    assert sum(try_file(name, seed, tmp_path) for seed in range(80)) > 0


def test_a_damaged_length_in_a_run_file_takes_no_more_memory_than_the_file(tmp_path):
    try_file("run", 0, tmp_path)  # The imports are not what is being measured.
    tracemalloc.start()
    try:
        for seed in range(30):
            try_file("run", seed, tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", STREAMS)
def test_a_damaged_stream_is_survived_in_bounded_memory(name):
    assert max(try_stream(name, seed) for seed in range(200)) < 400
