"""`checkAt` on the days when Berlin's clocks skip and repeat the hour from 02:00."""

from datetime import UTC, datetime

import pytest

from tests.core.world import World, asset, condition

SPRING, AUTUMN = "2027-03-28", "2027-10-31"


def fired(cron, since, hours):
    """UTC times of the evaluations after the first."""
    world = World()
    world.now, world.data["a"] = datetime.fromisoformat(since).timestamp(), "Ready"
    world.apply(asset("a", conditions=[condition(check_at=cron, time_zone="Europe/Berlin")]))
    world.run(hours * 3600)
    return [f"{datetime.fromtimestamp(at, UTC):%d %H:%M}" for _, _, at in world.checked[1:]]


@pytest.mark.parametrize(
    ("cron", "since", "hours", "expected"),
    [
        ("30 2 * * *", f"{SPRING}T00:00Z", 30, ["28 01:00", "29 00:30"]),
        ("30 2 * * *", f"{AUTUMN}T00:00Z", 30, ["31 00:30", "01 01:30"]),
        ("30 2 * * *", f"{AUTUMN}T01:10Z", 30, ["01 01:30"]),  # evaluated during the hour's second pass
        ("0,30 2,3 * * *", f"{SPRING}T00:00Z", 6, ["28 01:00", "28 01:30"]),
        ("0 6 * * *", f"{SPRING}T00:00Z", 24, ["28 04:00"]),
        ("0 6 * * *", f"{AUTUMN}T00:00Z", 24, ["31 05:00"]),
        ("30 * * * *", f"{SPRING}T00:00Z", 3, ["28 00:30", "28 01:30", "28 02:30"]),
        ("30 * * * *", f"{AUTUMN}T00:00Z", 3, ["31 00:30", "31 01:30", "31 02:30"]),
    ],
)
def test_check_at_fires_once(cron, since, hours, expected):
    assert fired(cron, since, hours) == expected
