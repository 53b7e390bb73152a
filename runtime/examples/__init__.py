"""The rig files that ship with the package. The first line of each says what it is."""

from pathlib import Path

from rigsense.errors import InputError

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    if name not in names():
        raise InputError(f"there is no example called {name!r}. Choose from: {', '.join(names())}.")
    return _FOLDER / f"{name}.toml"


def summary(name: str) -> str:
    return path(name).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
