"""The cooperative estimator. docs/method.md explains it, and docs/architecture.md maps these modules."""

from pipeline.estimator.core import Estimator
from pipeline.estimator.warm import warm_up

__all__ = ["Estimator", "warm_up"]
