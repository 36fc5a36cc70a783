"""The examples on the page of each kind are valid, and together they resolve."""

import re
from pathlib import Path

import yaml

from trueup.api.catalog import Catalog
from trueup.api.definition import Key
from trueup.api.kinds import API_VERSION
from trueup.api.settings import Settings

DOCS = Path(__file__).parents[2] / "docs"


def test_examples():
    catalog, found = Catalog(Settings()), []
    for kind in ("Connection", "ConditionSet", "SyncTemplate", "Asset"):
        blocks = re.findall(r"```yaml\n(.*?)```", (DOCS / f"{kind.lower()}.md").read_text(), re.DOTALL)
        examples = [each for block in blocks for each in yaml.safe_load_all(block)]
        assert examples[0]["kind"] == kind
        found += examples
    for each in found:
        assert each["apiVersion"] == API_VERSION
        catalog.put(each | {"metadata": {**each["metadata"], "namespace": "docs", "uid": "u1"}})
        assert not catalog.problems(each["kind"], Key("docs", each["metadata"]["name"]))
