"""Other tools' names as the names of Kubernetes objects."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

MAX_NAME = 253


def valid_names(originals: Iterable[str]) -> dict[str, str]:
    """A distinct valid name for each original, whatever their order. One that is valid already stays."""
    plain = {original: _plain(original) for original in originals}
    wanted = Counter(plain.values())
    names = {
        original: name
        for original, name in plain.items()
        if 0 < len(name) <= MAX_NAME and (name == original or wanted[name] == 1)
    }
    taken = set(names.values())
    for original in sorted(plain.keys() - names.keys()):
        name, seed = "", original
        while not name or name in taken:
            seed = hashlib.sha256(seed.encode(errors="replace")).hexdigest()
            name = f"{plain[original][: MAX_NAME - 7].rstrip('-.') or 'x'}-{seed[:6]}"
        names[original] = name
        taken.add(name)
    return {original: names[original] for original in plain}


def _plain(original: str) -> str:
    text = "".join(
        each for each in unicodedata.normalize("NFKD", original) if not unicodedata.combining(each)
    )
    parts = (re.sub(r"[^a-z0-9-]+", "-", part).strip("-") for part in text.lower().split("."))
    return ".".join(filter(None, parts))
