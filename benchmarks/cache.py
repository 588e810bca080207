"""Results that are slow to compute, kept in the user's cache folder."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any


def cached(topic: str, key: object, compute: Callable[[], Any]) -> Any:
    """`key` is all that the result depends on, with a repr that is the same in every run."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "apctl-benchmarks" / topic
    path = folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.json"
    if not path.exists():
        text = json.dumps(compute())
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(text)
        draft.replace(path)
    return json.loads(path.read_text())
