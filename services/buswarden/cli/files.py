"""Keeping a command from writing over what it reads."""

import os
from pathlib import Path


def is_same_file(first: Path, second: Path) -> bool:
    """Whether both exist and are one file, by whatever link or spelling."""
    return os.path.exists(first) and os.path.exists(second) and first.samefile(second)
