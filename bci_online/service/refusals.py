"""What is wrong with a request's fields, in plain sentences rather than the validator's own."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def _in_words(fault: Mapping[str, Any]) -> str:
    names = [part for part in fault["loc"][1:] if isinstance(part, str) and part.isidentifier()]
    subject = f"The field `{'.'.join(names)}`" if names else "The request"
    phrase = _PHRASES.get(fault["type"])
    return f"{subject} {phrase.format(**fault.get('ctx', {}))}." if phrase else f"{subject} is wrong: {fault['msg']}."


def faults_in_words(faults: Sequence[Mapping[str, Any]]) -> str:
    """`faults` are as pydantic gives them."""
    return " ".join(dict.fromkeys(map(_in_words, faults[:_MOST_FAULTS])))
