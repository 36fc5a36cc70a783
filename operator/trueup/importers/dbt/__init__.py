"""dbt projects as trueup manifests."""

from trueup.importers.dbt.conversion import convert

__all__ = ["convert"]
