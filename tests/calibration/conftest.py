import pytest

from streaks.frames.wcs import solve_field


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("STREAKS_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def no_solve_field(monkeypatch):
    monkeypatch.setattr(solve_field, "is_installed", lambda: False)
