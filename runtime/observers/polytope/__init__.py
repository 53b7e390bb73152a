"""The default observer: a polytope of carried readings."""

from rigsense.observers.polytope.observer import Polytope

__all__ = ["Polytope"]
