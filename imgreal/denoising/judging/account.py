"""What a denoiser says about its result, for the command and for the Python function alike."""

from dataclasses import dataclass, replace
from typing import Any

from imgreal.denoising.judging.risk import Assessment


@dataclass(frozen=True)
class Account:
    """``warnings`` ask the user to act, and ``notes`` only inform."""

    report: dict[str, Any]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    assessment: Assessment | None = None

    def with_error(self, assessment: Assessment, remedy: str = "") -> "Account":
        """Doubts about the estimated error are a note, unless there is a ``remedy`` for them."""
        account = replace(self, report=self.report | assessment.to_dict(), assessment=assessment)
        if assessment.reliable:
            return account
        doubt = f"the estimated RMSE is unreliable: {'; '.join(assessment.doubts)}"
        if remedy:
            return replace(account, warnings=(*self.warnings, f"{doubt}; {remedy}"))
        return replace(account, notes=(*self.notes, doubt))
