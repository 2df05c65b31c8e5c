"""The options of a training, described once. Python's `train`, the command, the route and the console derive theirs."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, get_type_hints

F = TypeVar("F", bound=Callable[..., Any])
Kind = Literal["text", "names", "markers", "decoder", "recipe", "span", "choice", "number", "flag"]


class Option(NamedTuple):
    """`overrides` is the file whose key it sets. `choices` give each value's words in the console."""

    overrides: Literal["protocol", "recipe"]
    kind: Kind
    title: str
    help: str
    choices: Mapping[str, str] = {}


class TrainingOptions(TypedDict, total=False):
    """One that is None or left out leaves the choice to the protocol, the recipe or the decoder."""

    start: Annotated[
        str | None, Option("protocol", "text", "Start marker", "The imagery starts at this, after the class marker.")
    ]
    end: Annotated[
        str | Sequence[str] | None,
        Option(
            "protocol", "names", "End markers", "The imagery ends at the first of these markers. By default, the usual."
        ),
    ]
    blank: Annotated[
        str | Sequence[str] | None,
        Option(
            "protocol",
            "markers",
            "Blank",
            "Do not use the signal from this marker on, for its duration or the seconds given, as in stim:2.",
        ),
    ]
    exclude: Annotated[str | Sequence[str] | None, Option("protocol", "names", "Leave out", "Channels to leave out.")]
    keep: Annotated[
        str | Sequence[str] | None, Option("protocol", "names", "Keep", "Channels to use even if they look bad.")
    ]
    decoder: Annotated[
        Any,
        Option(
            "recipe",
            "decoder",
            "Decoder",
            "fgsft (default), ctssp, ocsb-csp, dsfe, attention-tfcsp, csp, riemann, auto, a plug-in's name, or "
            "MODULE:NAME for a scikit-learn pipeline.",
        ),
    ]
    sliding_decoder: Annotated[
        Any,
        Option(
            "recipe",
            "decoder",
            "Sliding classifier",
            "The sliding classifier's decoder, or same. The same one also answers cues, unless a window is given.",
            {"same": "The same"},
        ),
    ]
    recipe: Annotated[
        str | os.PathLike[str] | Mapping[str, Any] | Any,
        Option("recipe", "recipe", "Recipe", "Decoder settings, as in models/. The other options override them."),
    ]
    window: Annotated[
        tuple[float, float] | None, Option("recipe", "span", "Window (s)", "Decide from these seconds after the cue.")
    ]
    sources: Annotated[
        Literal["all", "motor"] | None,
        Option(
            "recipe",
            "choice",
            "Sources",
            "With motor, decode only what the sensorimotor cortex can account for, at a cost in accuracy.",
            {"all": "All", "motor": "Motor cortex only"},
        ),
    ]
    stop: Annotated[
        Literal["fixed", "early"] | None,
        Option(
            "recipe",
            "choice",
            "A cued trial ends",
            "Hear each trial out, or stop as early as pays. By default it ends when waiting no longer pays.",
            {"fixed": "When the imagery ends", "early": "As early as can be"},
        ),
    ]
    false_per_min: Annotated[
        float | None,
        Option("recipe", "number", "False commands allowed a minute", "The budget of false commands. By default, 1."),
    ]
    mode: Annotated[
        Literal["cued", "sliding", "both"] | None,
        Option(
            "recipe",
            "choice",
            "Train for",
            "Which classifiers to train. By default, both.",
            {"cued": "Cued trials only", "sliding": "Free control only", "both": "Both"},
        ),
    ]
    adapt: Annotated[
        bool | None, Option("recipe", "flag", "Follow drift", "Whether to follow drift. By default it does.")
    ]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(TrainingOptions, include_extras=True).items()
}


def with_options(annotate: Callable[[str, Option], Any]) -> Callable[[F], F]:
    """Spell out a function's `**options` in its signature, where `help` and Typer look for them."""

    def spell_out(function: F) -> F:
        signature, hints = inspect.signature(function), {name: annotate(name, about) for name, about in OPTIONS.items()}
        *named, options = signature.parameters.values()
        added = [inspect.Parameter(name, options.KEYWORD_ONLY, default=None, annotation=hints[name]) for name in hints]
        vars(function)["__signature__"] = signature.replace(parameters=[*named, *added])
        function.__annotations__ |= hints
        return function

    return spell_out


def overriding(file: Literal["protocol", "recipe"], options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that were given, and that override this file."""
    given = {name: value for name, value in options.items() if value is not None and OPTIONS[name].overrides == file}
    for name in given.keys() & {"exclude", "keep", "blank"}:  # an end marker may hold a comma
        given[name] = [part.strip() for part in given[name].split(",")] if isinstance(given[name], str) else given[name]
    return given
