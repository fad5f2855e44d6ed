"""The results folder: which one, and a record of what we wrote there, so that nothing else goes."""

import fcntl
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from tricusp.errors import InputError
from tricusp.runtime.parallel import on_root

MANIFEST = ".tricusp-files"


@dataclass(frozen=True)
class Destination:
    """Where a run's results are to go. Nothing is touched until `open`."""

    stem: str
    out: Path | None = None
    overwrite: bool = False

    def check(self) -> None:
        """Fail now, and not after a long set-up."""
        if self.out is not None:
            on_root(lambda: self._check_free(Path(self.out or "")))

    @contextmanager
    def open(self) -> Iterator["ResultsFolder"]:
        manifests: list[TextIO] = []

        def take() -> Path:
            path = self._choose()
            manifests.append(_lock(path))
            _clear(path, manifests[0])
            return path

        try:
            yield ResultsFolder(on_root(take), manifests[0] if manifests else None)
        finally:
            for manifest in manifests:
                manifest.close()

    def _choose(self) -> Path:
        if self.out is not None or self.overwrite:
            path = self.out or Path("results", self.stem)
            self._check_free(path)
            path.mkdir(parents=True, exist_ok=True)
            return path
        for number in itertools.count(1):
            path = Path("results", self.stem if number == 1 else f"{self.stem}-{number}")
            path.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                path.mkdir()
                return path
        raise AssertionError

    def _check_free(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Give --out a folder.")
        if not self.overwrite and path.is_dir() and any(path.iterdir()):
            raise InputError(f"{path} is not empty. Choose another --out, or add --overwrite.")


class ResultsFolder:
    def __init__(self, path: Path, manifest: TextIO | None) -> None:
        self.path = path
        self._manifest = manifest

    def claim(self, name: str) -> Path:
        """The path for a new file of ours, which --overwrite may later remove. Collective."""
        return on_root(lambda: self.claim_on_root(name))

    def claim_on_root(self, name: str) -> Path:
        assert self._manifest is not None
        path = self.path / name
        if path.exists() or path.is_symlink():
            raise InputError(
                f"{path} is not Tricusp's to replace. Move it, or choose another --out."
            )
        self._manifest.write(name + "\n")
        self._manifest.flush()
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def write_whole(path: Path, text: str) -> None:
    """Whoever reads the file sees the old text or the new, and never a part."""
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def _lock(path: Path) -> TextIO:
    manifest = (path / MANIFEST).open("a+", encoding="utf-8")
    try:
        fcntl.flock(manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        manifest.close()
        raise InputError(f"another run is writing to {path}. Choose another --out.") from None
    except OSError:  # some network file systems have no locks
        pass
    return manifest


def _clear(path: Path, manifest: TextIO) -> None:
    manifest.seek(0)
    root = path.resolve()
    files = [root / name for name in manifest.read().splitlines()]
    # A list that came with someone else's folder may point anywhere.
    files = [file for file in files if file.parent.resolve().is_relative_to(root)]
    for file in files:
        if not file.is_dir():
            file.unlink(missing_ok=True)
    for folder in sorted({file.parent for file in files} - {root}, reverse=True):
        with suppress(OSError):
            folder.rmdir()
    manifest.truncate(0)
