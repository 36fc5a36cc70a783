from trueup.kube.client import ASSETS
from trueup.kube.mirror import Mirror


def version(number):
    return {"metadata": {"namespace": "n", "name": "a", "uid": "u", "resourceVersion": str(number)}}


def test_a_watch_is_behind_from_a_change_it_did_not_tell_of_until_it_speaks():
    mirror = Mirror(ASSETS, lambda *_: None, lambda _: None)
    mirror.apply(version(1))
    mirror.hear(version(1), deleted=False)
    mirror.apply(version(1))
    assert mirror.unheard_for() == 0
    mirror.apply(version(2))
    assert mirror.unheard_for() > 0
    mirror.hear(version(2), deleted=False)
    assert mirror.unheard_for() == 0
