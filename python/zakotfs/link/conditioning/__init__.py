"""Input conditioning: what a receiver does to the stream before it looks for frames."""

from .conditioner import Conditioner

__all__ = ["Conditioner"]
