"""dbt projects as trueup manifests."""
