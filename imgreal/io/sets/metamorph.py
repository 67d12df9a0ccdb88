"""The ``.nd`` file in which MetaMorph and VisiView describe a set: ``BASE_w1NAME_s1_t1.stk``, or ``.tif``."""

import csv
import re
from collections import Counter
from itertools import product
from pathlib import Path

from imgreal.errors import ImgrealError
from imgreal.io.sets.members import FileSet, Member

_MOST_FILES = 10**7
_ENDINGS = (".stk", ".tif", ".tiff")


class _Description:
    def __init__(self, path: Path) -> None:
        content = path.read_bytes()
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
        self._rows = [row for row in csv.reader(text.splitlines(), skipinitialspace=True) if row]
        if not self._rows or self._rows[0][0] != "NDInfoFile":
            raise ImgrealError("this is no MetaMorph .nd file; name the .nd file that was saved with the images")
        self._values = {key: ",".join(values).strip() for key, *values in self._rows}

    def text(self, key: str) -> str:
        return self._values.get(key, "")

    def flag(self, key: str, default: bool = False) -> bool:
        return self.text(key).upper() == "TRUE" if key in self._values else default

    def numbers(self, switch: str, count: str) -> list[str]:
        """``1`` to the count, or one empty number if that dimension is switched off."""
        if not self.flag(switch):
            return [""]
        if not self.text(count).isdecimal() or not 0 < int(self.text(count)) <= _MOST_FILES:
            raise ImgrealError(f"{count} is {self.text(count) or 'missing'}; copy the .nd file again")
        return [str(number + 1) for number in range(int(self.text(count)))]

    def collected(self, wave: str) -> tuple[str, ...] | None:
        """The time points of a wavelength that was not recorded at all of them."""
        rows = ([value.strip() for value in row[1:]] for row in self._rows if row[0] == "WavePointsCollected")
        return next((tuple(row[1:]) for row in rows if row[:1] == [wave]), None)


def by_description(path: Path) -> FileSet:
    """An acquisition that was stopped keeps its complete time points; any other missing file fails its position."""
    nd = _Description(path)
    waves, stages = nd.numbers("DoWave", "NWavelengths"), nd.numbers("DoStage", "NStagePositions")
    times = nd.numbers("DoTimelapse", "NTimePoints")
    if len(waves) * len(stages) * len(times) > _MOST_FILES:
        raise ImgrealError("it claims more than 10^7 files; copy the .nd file again")
    present, members = _files(path), []
    labels = {stage: nd.text(f"Stage{stage}") for stage in stages}
    if not all(labels.values()) or max(Counter(label.casefold() for label in labels.values()).values()) > 1:
        labels = {stage: f"s{stage}" for stage in stages}
    for wave in waves:
        collected = tuple(nd.collected(wave) or times)
        kind = (nd.flag("DoZSeries") and nd.flag(f"WaveDoZ{wave}", default=True), collected)
        for stage, time in product(stages, collected):
            name = present.get((wave, stage, time)) or present.get(("", stage, time) if len(waves) == 1 else None, "")
            position = (labels[stage],) if stage else ()
            members.append(Member(name, position, "", wave, time, nd.text(f"WaveName{wave}"), hash(kind)))
    if not any(member.name for member in members):
        raise ImgrealError(f"none of its images ({path.stem}_w1…) is there; put them beside it")
    kept = _complete(members)
    step = re.fullmatch(r"-?(\d*[.,]?\d+)", nd.text("ZStepSize"))
    return FileSet(
        kept,
        path.name,
        {"files of time points that were not finished": len(members) - len(kept)},
        z_step=float(step[1].replace(",", ".")) or None if step else None,
        stacked=nd.flag("DoZSeries"),
        depth=int(nd.text("NZSteps")) if nd.text("NZSteps").isdecimal() else None,
    )


def _files(path: Path) -> dict[tuple[str, ...] | None, str]:
    """The set's files by wavelength, stage position and time. Names of wavelengths are spelt freely in them."""
    expression = re.compile(rf"{re.escape(path.stem)}(?:_w(\d).*?)?(?:_s(\d+))?(?:_t(\d+))?", re.IGNORECASE)
    files: dict[tuple[str, ...] | None, str] = {}
    # The shortest name wins, so that a copy or a result with a longer one is not taken in its place.
    for file in sorted(path.parent.iterdir(), key=lambda file: -len(file.stem)):
        if file.suffix.lower() in _ENDINGS and "_thumb" not in file.name and (match := expression.fullmatch(file.stem)):
            files[match.groups("")] = file.name
    return files


def _complete(members: list[Member]) -> list[Member]:
    """Without the time points from which on the acquisition was stopped."""
    absent = [int(member.t) for member in members if member.t and not member.name]
    stop = min(absent, default=0)
    if stop <= 1 or any(member.name and int(member.t) > stop for member in members):
        return members
    return [member for member in members if int(member.t) < stop]
