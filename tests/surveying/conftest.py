from tests.replay.conftest import replay, sample

__all__ = ["replay", "sample"]
