import pytest

from bayescap.engines.bayes import sampler
from bayescap.engines.bayes.native import cache, probe


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """As in a new process, on a new machine."""
    monkeypatch.setenv("BAYESCAP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_LOADED", {})
    monkeypatch.setattr(sampler, "_SAID", set())
    probe._tried_in_child.cache_clear()
    yield tmp_path / "cache"
    probe._tried_in_child.cache_clear()
