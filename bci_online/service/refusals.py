"""Why a request or a job was refused: in plain sentences, and as data for a client that has words of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, Field

from bci_online.errors import BciError, Remedy, disk_problem

_MOST_FAULTS = 5
_PHRASES = {
    "missing": "must be given",
    "extra_forbidden": "is not known",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "must hold at least {min_length}",
    "too_long": "can hold at most {max_length}",
    "string_too_short": "must not be empty",
    "string_too_long": "can have at most {max_length} characters",
    "string_pattern_mismatch": "has a character or a form that is not allowed",
    "literal_error": "must be {expected}",
    "finite_number": "must be a number",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "string_type": "must be a text",
    "list_type": "must be a list",
    "json_invalid": "is not valid JSON",
    "value_error": "is refused, since {error}",
}


class FieldFault(BaseModel):
    field: str = Field(description="Its path, such as `plan.n_runs`. Empty for the request as a whole.")
    complaint: str


class Problem(BaseModel):
    detail: str = Field(description="All of it, in the words of the command line and the API.")
    cause: str | None = Field(default=None, description="With a `remedy`: the part of `detail` before it.")
    remedy: Remedy | None = None
    faults: list[FieldFault] | None = None


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()


def problem_of(error: BciError | OSError) -> Problem:
    if isinstance(error, OSError):
        return Problem(detail=_printable(disk_problem(error)))
    if (remedy := error.remedy) is None:
        return Problem(detail=_printable(str(error)))
    remedy = Remedy(*map(_printable, vars(remedy).values()))
    return Problem(detail=_printable(str(error)), cause=_printable(error.cause), remedy=remedy)


def _complaint(fault: Mapping[str, Any]) -> tuple[str, str]:
    field = ".".join(part for part in fault["loc"][1:] if isinstance(part, str) and part.isidentifier())
    phrase = _PHRASES.get(fault["type"])
    return field, _printable(phrase.format(**fault.get("ctx", {})) if phrase else f"is wrong: {fault['msg']}")


def problem_of_fields(faults: Sequence[Mapping[str, Any]]) -> Problem:
    """`faults` are as pydantic gives them."""
    found = dict.fromkeys(map(_complaint, faults[:_MOST_FAULTS]))
    detail = " ".join(f"The field `{field}` {words}." if field else f"The request {words}." for field, words in found)
    return Problem(detail=detail, faults=[FieldFault(field=field, complaint=words) for field, words in found])
