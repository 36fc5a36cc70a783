import pytest

from tests.engine.rig import Rig


@pytest.fixture
async def rig():
    rig = Rig(lockRetryMaxAttempts=3)
    yield rig
    await rig.engine.close()
    assert not rig.engine.tasks.failed.done(), rig.engine.tasks.failed.exception()
