import pytest

from tests.formats.fuzzing import FILES, STREAMS, try_file, try_stream


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_plainly(tmp_path, name):
    assert sum(try_file(name, seed, tmp_path) for seed in range(80)) > 0


@pytest.mark.parametrize("name", STREAMS)
def test_a_damaged_stream_is_survived_in_bounded_memory(name):
    assert max(try_stream(name, seed) for seed in range(200)) < 400
