from collections import Counter
from itertools import pairwise

import pytest

from tests.core.world import World, asset, condition


@pytest.mark.parametrize("interval", [60, 420])
def test_many_assets_applied_together_come_to_poll_apart_and_never_late(interval):
    world = World()
    names = [f"a{index}" for index in range(600)]
    world.data.update(dict.fromkeys(names, "Ready"))
    world.apply(*(asset(name, conditions=[condition(interval=interval)]) for name in names))
    world.run(4.5 * interval)
    polls = {name: [] for name in names}
    for name, _, at in world.checked:
        polls[name].append(at)
    for times in polls.values():
        gaps = [later - earlier for earlier, later in pairwise(times)]
        assert max(gaps) <= interval + 0.01 and gaps[-1] == pytest.approx(interval, abs=0.01)
    assert max(Counter(int(times[-1]) for times in polls.values()).values()) < 40
