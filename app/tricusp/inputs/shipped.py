"""The problem files that come with Tricusp."""

import re
from pathlib import Path

from tricusp.errors import InputError, suggest
from tricusp.inputs.problem_file import PATH_KEYS
from tricusp.inputs.text import read_text

_PATH_VALUE = re.compile(rf'(\b(?:{"|".join(PATH_KEYS)})\s*=\s*")([^"\n]+)"')


def shipped_problems() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    root = package / "shipped" if (package / "shipped").is_dir() else package.parents[1]
    return {path.stem: path for path in sorted((root / "problems").glob("*/*.toml"))}


def find_shipped(name: str) -> Path:
    problems = shipped_problems()
    stem = name.removesuffix(".toml")
    if stem not in problems:
        hint = suggest(stem, problems, "The shipped problems are")
        raise InputError(f'there is no file or shipped problem "{name}".{hint}')
    return problems[stem]


def find_problem(file_or_name: str | Path) -> Path:
    path = Path(file_or_name)
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError("there is no such file. Check the path.", file=str(path))
    return find_shipped(str(file_or_name))


def headline(path: Path) -> str:
    """A problem file's first comment line."""
    return read_text(path).partition("\n")[0].removeprefix("#").strip()


def copy_problem(name: str, folder: Path) -> list[Path]:
    """Copy a shipped problem, and the files that it names, side by side into `folder`."""
    contents: dict[Path, str] = {}

    def take(source: Path) -> None:
        def relink(match: re.Match[str]) -> str:
            linked = source.parent / match[2]
            if not linked.is_file():  # an example in a comment
                return match[0]
            take(linked)
            return f'{match[1]}{linked.name}"'

        contents[folder / source.name] = text = read_text(source)
        if source.suffix == ".toml":
            contents[folder / source.name] = _PATH_VALUE.sub(relink, text)

    take(find_shipped(name))
    for path, text in contents.items():
        if path.exists() and read_text(path) != text:
            raise InputError(f"{path} exists already. Move it, or choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in contents.items():
        path.write_text(text, encoding="utf-8")
    return list(contents)
