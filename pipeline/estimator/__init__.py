"""The cooperative estimator. docs/method.md explains it, and docs/architecture.md maps these modules."""

from cognss.pipeline.estimator.core import Estimator
from cognss.pipeline.estimator.warm import warm_up

__all__ = ["Estimator", "warm_up"]
