"""The `[model.dropout]` table: which cases count, and the correction for dropout."""

from typing import Literal, Self

from pydantic import model_validator

from plhpc.validation import Settings


class Dropout(Settings):
    """What to do about the visits that were missed."""

    cases: Literal["available", "pairs", "complete"] = "available"
    correction: Literal["none", "ipw", "expected", "doubly-robust"] = "none"
    model: str | None = None
    predict: str | None = None
    gaps: Literal["keep", "cut"] = "keep"

    @model_validator(mode="after")
    def _has_its_models(self) -> Self:
        for needed, key, what in (
            (self.weighs, "model", "leaving before a visit"),
            (self.imputes, "predict", "the next response"),
        ):
            if needed and getattr(self, key) is None:
                raise ValueError(
                    f'correction = "{self.correction}" needs a formula for {what}, as in '
                    f'{key} = "previous + arm".'
                )
        return self

    @property
    def corrects(self) -> bool:
        return self.correction != "none"

    @property
    def weighs(self) -> bool:
        return self.correction in ("ipw", "doubly-robust")

    @property
    def imputes(self) -> bool:
        return self.correction in ("expected", "doubly-robust")

    @property
    def formulas(self) -> dict[str, str]:
        """Those of the working models in use, by role."""
        used = {"dropout": self.weighs and self.model, "predict": self.imputes and self.predict}
        return {role: text for role, text in used.items() if isinstance(text, str)}
