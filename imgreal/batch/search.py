"""Turn the files, folders and patterns of a call into a list of images."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from imgreal.engine.request import Request
from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.atomic import is_folder
from imgreal.io.names import REPORT_ENDINGS, is_image_name, natural_key
from imgreal.io.read import recorded_command

_IMAGE_COMMANDS = ("denoise3d", "restore2d", "restore3d", "filter apply")
_CLUTTER = ("thumbs.db", "desktop.ini", "summary.csv", "index.html")


@dataclass(frozen=True)
class Input:
    """An image's path, and the folder for its result within the output folder."""

    path: Path
    folder: Path = Path()


@dataclass
class Found:
    inputs: list[Input] = field(default_factory=list)
    several: bool = False
    """The call names a folder, a pattern or more than one image, so it is a batch however many images there are."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many entries of folders were passed over, by reason."""


def _is_clutter(name: str) -> bool:
    name = name.lower()
    return (name.startswith(".") and name != "..") or name in _CLUTTER or name.endswith(REPORT_ENDINGS)


def _maker(path: Path) -> str:
    """The image command whose result this is, if any."""
    line = recorded_command(path)
    return next((command for command in _IMAGE_COMMANDS if line.startswith(f"imgreal {command}")), "")


def _matches(pattern: Path) -> tuple[Path, list[Path]]:
    """The folder in which a pattern starts, whose name may itself hold brackets, and what the pattern matches."""
    root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    words = [word if word == "**" else re.sub(r"\*+", "*", word) for word in pattern.relative_to(root).parts]
    matches = [path for path in root.glob("/".join(words)) if not any(map(_is_clutter, path.relative_to(root).parts))]
    return root, sorted(matches, key=lambda path: [natural_key(part) for part in path.parts])


class _Search:
    def __init__(self, request: Request, command: str) -> None:
        self.request, self.command = request, command
        self.found = Found(several=len(request.inputs) > 1)
        self._output = Path(request.output).resolve()
        self._visited: set[Path] = set()

    def argument(self, path: Path) -> Iterator[Input]:
        request = self.request
        if is_folder(path) and request.stack and not request.recursive:
            yield Input(path)
        elif is_folder(path):
            self.found.several = True
            yield from self._folder(path, Path(path.resolve().name if request.recursive and request.inputs[1:] else ""))
        elif not os.path.lexists(path) and any(sign in str(path) for sign in "*?["):
            root, matches = _matches(path)
            if not matches and not request.inputs[1:]:
                raise ImgrealError(f"{path}: no file has this name or matches it; check the spelling")
            self.found.several = True
            if request.stack and matches:
                matches = [match for match in matches if is_folder(match)] or self._refuse_slices(path)
            yield from self._entries(matches, root, Path(), enter=True) if matches else [Input(path)]
        elif request.inputs[1:] and _is_clutter(path.name):
            return  # the shell's * brought it in
        elif request.stack and path.is_file():
            self._refuse_slices(path)
        else:
            yield Input(path)

    def _refuse_slices(self, path: Path) -> NoReturn:
        raise ParameterError(f"{path}: --stack reads a folder of slices; give the folder, not its files")

    def _folder(self, path: Path, target: Path) -> Iterator[Input]:
        if path.resolve() not in self._visited:  # links may lead in a circle
            self._visited.add(path.resolve())
            entries = sorted(path.iterdir(), key=lambda entry: natural_key(entry.name))
            yield from self._entries(entries, path, target, enter=self.request.recursive)

    def _entries(self, entries: list[Path], root: Path, target: Path, *, enter: bool) -> Iterator[Input]:
        mirror = self.request.recursive
        entries = [entry for entry in entries if not _is_clutter(entry.name) and entry.resolve() != self._output]
        folders = [entry for entry in entries if is_folder(entry)]
        images = self._images([entry for entry in entries if not is_folder(entry)])
        if self.request.stack and images:
            yield Input(root, target.parent)
        else:
            yield from (Input(image, target / image.parent.relative_to(root) if mirror else target) for image in images)
        for folder in folders:
            if not enter:
                self.found.left_out["subfolders (--recursive enters them)"] += 1
                continue
            try:
                yield from self._folder(
                    folder, target / (folder.relative_to(root) if mirror else folder.name * self.request.stack)
                )
            except OSError:
                yield Input(folder, target)  # listed among the failures, when it cannot be read

    def _images(self, files: list[Path]) -> list[Path]:
        """Results are no inputs, unless they are another command's and there is nothing else: that is a next step."""
        makers = {file: _maker(file) for file in files if is_image_name(file)}
        images = [file for file, maker in makers.items() if not maker]
        images = images or [file for file, maker in makers.items() if maker != self.command]
        self.found.left_out += Counter(
            {"files that are not images": len(files) - len(makers), "results of imgreal": len(makers) - len(images)}
        )
        return images


def find_inputs(request: Request, command: str) -> Found:
    """Each image once, in the order of the call and then of the names, with 2 before 10."""
    search = _Search(request, command)
    unique: dict[Path, Input] = {}
    for argument in request.inputs:
        for each in search.argument(Path(argument)):
            unique.setdefault(each.path.resolve(), each)
    search.found.inputs = list(unique.values())
    if not unique:
        passed = "; ".join(f"{reason}: {count}" for reason, count in search.found.left_out.items())
        hint = f"left out {passed}" if passed else "name image files, or a folder that holds some"
        raise ImgrealError(f"{', '.join(request.inputs)}: no images found; {hint}")
    return search.found
