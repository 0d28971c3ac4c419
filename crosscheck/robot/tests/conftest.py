import itertools

import pytest

DOMAINS = itertools.count(10)


@pytest.fixture(autouse=True)
def _own_domain(monkeypatch):
    """An earlier test's nodes linger, and would reach this one's robot."""
    monkeypatch.setenv("ROS_DOMAIN_ID", str(next(DOMAINS)))
