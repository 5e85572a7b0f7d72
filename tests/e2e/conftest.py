"""Every test runs inside a namespace of its own, with real clients and a real umbeld."""

import pytest

from helpers import Site
from partner import Partner
from rig.network import Rig


@pytest.fixture
def rig():
    with Rig() as made, made.outside.entered():
        yield made


@pytest.fixture
def site(rig):
    """A link with an origin on it, and an Umbel that is configured and not yet started."""
    made = Site(rig)
    yield made
    log = made.umbel.directory / "log"
    if log.exists():
        said = log.read_text()
        print(said)
        assert "bug:" not in said and "SIGSEGV" not in said and "Sanitizer" not in said


@pytest.fixture
def partner(site):
    return Partner(site)
