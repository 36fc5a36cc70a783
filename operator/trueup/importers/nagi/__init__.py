"""Nagi projects as trueup manifests."""

from trueup.importers.nagi.project import convert

__all__ = ["convert"]
