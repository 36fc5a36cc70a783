"""Other tools' projects as trueup manifests."""
