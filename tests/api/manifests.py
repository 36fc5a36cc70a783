"""Short ways to write manifests and resolve them."""

import yaml

from trueup.api.catalog import Catalog
from trueup.api.definition import Key
from trueup.api.settings import Settings

KEY = Key("shop", "orders")


def manifest(kind, name, spec, namespace="shop"):
    """`spec` is YAML text or plain data."""
    spec = yaml.safe_load(spec) if isinstance(spec, str) else spec
    return {"kind": kind, "metadata": {"namespace": namespace, "name": name, "uid": "u1"}, "spec": spec}


def asset(spec):
    return manifest("Asset", KEY.name, spec)


def resolve(spec, *shared, settings=None):
    catalog = Catalog(settings or Settings())
    for each in (*shared, asset(spec)):
        catalog.put(each)
    return catalog.definition(KEY)
