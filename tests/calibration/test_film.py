import sys

import pytest
from pytest import approx

from calibration.film.tracking import Region, track_film
from physics.errors import InputError, Setting
from tests import films, reference
from tlcd_lab import calibrate_decay, calibrate_forced

LEG = Region.of(films.LEG, Setting.REGION)


def assert_right(fit):
    assert fit.natural_frequency_rad_s.value == approx(reference.OMEGA, rel=0.001)
    assert fit.head_loss.value == approx(12.4, rel=0.03)


@pytest.mark.parametrize(("dyed", "rotation"), [(True, 0), (False, 90)])
def test_a_decay(tmp_path, command, dyed, rotation):
    films.draw(tmp_path / "a.mp4", dyed=dyed, rotation=rotation)
    result = command(f"track a.mp4 --region {films.LEG} --scale-m-per-pixel 0.001 --out out")
    assert 4 <= result["frames_lost"] < 25 and (tmp_path / result["picture"]).exists()
    assert_right(calibrate_decay(tmp_path / result["level_file"], length_m=reference.L))


def test_both_legs_and_a_marker_give_a_forced_fit(tmp_path):
    others = (Region.of(text, Setting.REGION) for text in (films.OTHER_LEG, films.MARKER))
    tracked = track_film(films.draw(tmp_path / "a.mp4", forced=True, seconds=36), LEG, films.SCALE, *others)
    assert_right(calibrate_forced(tracked.save(tmp_path), length_m=reference.L, horizontal_length_m=reference.B))


def test_what_cannot_be_tracked_is_said_plainly(tmp_path, monkeypatch):
    film = films.draw(tmp_path / "a.mp4", seconds=3, moving=False)
    with pytest.raises(InputError, match="no moving surface"):
        track_film(film, LEG, films.SCALE)
    with pytest.raises(InputError, match="not within the film's 360 by 320"):
        track_film(film, LEG._replace(x=340), films.SCALE)
    film.write_bytes(film.read_bytes()[:3000])
    with pytest.raises(InputError, match="is damaged"):
        track_film(film, LEG, films.SCALE)
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"tlcd-lab\[video\]"):
        track_film(film, LEG, films.SCALE)
