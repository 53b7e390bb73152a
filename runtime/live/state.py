"""Where a user's rigs keep what must outlast a process."""

import hashlib
import os
import re
from pathlib import Path


def state_folder() -> Path:
    if folder := os.environ.get("RIGSENSE_STATE"):
        return Path(folder)
    import platformdirs

    return platformdirs.user_state_path("rigsense", appauthor=False)


def file_stem(name: str) -> str:
    """A rig's name as part of a file's name on any system. Different rigs get different ones."""
    plain = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:60]
    return plain if plain == name else f"{plain}-{digest(name)}"


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
