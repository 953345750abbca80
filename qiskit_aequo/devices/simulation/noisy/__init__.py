"""Sample noisy simulators and fake backends with their own distribution, but faster."""

from .submission import fast_submit

__all__ = ["fast_submit"]
