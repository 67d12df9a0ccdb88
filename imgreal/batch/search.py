"""Turn the files, folders and wildcards of a call into a list of images."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from imgreal.batch.summaries import SUMMARIES
from imgreal.engine.request import Request
from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.disk.atomic import is_folder
from imgreal.io.disk.names import (
    REPORT_ENDINGS,
    is_hidden,
    is_image_name,
    is_litter,
    is_wildcard,
    natural_key,
    wildcard_matches,
)
from imgreal.io.opening import recorded_command
from imgreal.io.sets.find import is_description, is_step_folder

_IMAGE_COMMANDS = ("denoise3d", "restore2d", "restore3d", "filter apply")


@dataclass(frozen=True)
class Input:
    """An image's path, and the folder for its result within the output folder."""

    path: Path
    folder: Path = Path()


@dataclass
class Found:
    inputs: list[Input] = field(default_factory=list)
    several: bool = False
    """The call names a folder, a wildcard or more than one image, so it is a batch however many images there are."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many entries of folders were passed over, by reason."""


def _is_clutter(name: str) -> bool:
    return is_hidden(name) or is_litter(name) or name.lower() in SUMMARIES or name.lower().endswith(REPORT_ENDINGS)


def _maker(path: Path) -> str:
    """The image command whose result this is, if any."""
    line = recorded_command(path)
    return next((command for command in _IMAGE_COMMANDS if line.startswith(f"imgreal {command}")), "")


def _why_left_out(file: Path) -> str:
    if is_description(file):
        return "MetaMorph .nd files (--stack reads their sets)"
    if file.suffix.lower() in (".jpg", ".jpeg", ".bmp"):
        return "JPEG and BMP pictures (they are read when named)"
    return "files that are not images"


class _Search:
    def __init__(self, request: Request, command: str) -> None:
        self.request, self.command = request, command
        self.found = Found(several=len(request.inputs) > 1)
        self._stacks = request.reading.joins_files
        self._output = Path(request.output).resolve()
        self._visited: set[Path] = set()

    def argument(self, path: Path) -> Iterator[Input]:
        request = self.request
        if is_folder(path) and self._stacks and not request.recursive:
            yield Input(path)
        elif is_folder(path):
            self.found.several = True
            yield from self._folder(path, Path(path.resolve().name if request.recursive and request.inputs[1:] else ""))
        elif is_wildcard(path):
            yield from self._wildcard(path)
        elif request.inputs[1:] and _is_clutter(path.name):
            return  # the shell's * brought it in
        elif self._stacks and path.is_file() and not is_description(path):
            raise ParameterError(
                f"{path}: --stack joins the files of a folder; give the folder, or put a wildcard in quotes"
            )
        else:
            yield Input(path)

    def _wildcard(self, path: Path) -> Iterator[Input]:
        """With ``--stack``, the folders that it matches are sets, or else its files are one."""
        root, matches = wildcard_matches(path)
        matches = [match for match in matches if not _is_clutter(match.name)]
        if not matches and not self.request.inputs[1:]:
            raise ImgrealError(f"{path}: no file has this name or matches it; check the spelling")
        folders = [match for match in matches if is_folder(match)]
        if not matches or (self._stacks and not folders):
            yield Input(path)
        else:
            self.found.several = True
            yield from self._entries(folders if self._stacks else matches, root, Path(), enter=True)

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
        if self._stacks and (images or any(map(is_step_folder, folders))):
            yield Input(root, target.parent)
            folders = [folder for folder in folders if not is_step_folder(folder)]
        else:
            yield from (Input(image, target / image.parent.relative_to(root) if mirror else target) for image in images)
        for folder in folders:
            if not enter:
                self.found.left_out["subfolders (--recursive enters them)"] += 1
                continue
            own = folder.relative_to(root) if mirror else Path(folder.name if self._stacks else "")
            try:
                yield from self._folder(folder, target / own)
            except OSError:
                yield Input(folder, target)  # listed among the failures, when it cannot be read

    def _images(self, files: list[Path]) -> list[Path]:
        """Results are no inputs, unless they are another command's and there is nothing else: that is a next step."""
        makers = {file: _maker(file) for file in files if is_image_name(file)}
        images = [file for file, maker in makers.items() if not maker]
        images = images or [file for file, maker in makers.items() if maker != self.command]
        self.found.left_out += Counter(_why_left_out(file) for file in files if file not in makers)
        self.found.left_out += Counter({"results of imgreal": len(makers) - len(images)})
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
