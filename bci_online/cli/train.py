"""The `train` command: train a model on cued runs."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output, overwriting


def train(
    files: o.Files,
    model_path: o.NewModel,
    classes: o.Classes = None,
    start: o.Start = None,
    end: o.End = None,
    protocol: o.ProtocolFile = None,
    recipe: Annotated[Path | None, typer.Option(metavar="TOML", help="Decoder settings, as in models/.")] = None,
    decoder: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="fgsft (default), ctssp, ocsb-csp, dsfe, attention-tfcsp, csp, riemann or auto."
        ),
    ] = None,
    window: o.Window = None,
    mode: Annotated[
        str | None, typer.Option(metavar="cued|sliding|both", help="Which classifiers to train. [default: both]")
    ] = None,
    stop: o.Stop = None,
    sliding_decoder: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sliding classifier's kind, or same.")
    ] = None,
    false_per_min: Annotated[
        float | None, typer.Option(metavar="N", help="The budget of false commands. [default: 1]")
    ] = None,
    adapt: Annotated[
        bool | None, typer.Option("--adapt/--no-adapt", help="Whether to follow drift. [default: adapt]")
    ] = None,
    earlier: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A run from another day. Repeat it, or use a quoted wildcard."),
    ] = None,
    exclude: Annotated[str | None, typer.Option(metavar="NAMES", help="Channels to leave out.")] = None,
    keep: Annotated[str | None, typer.Option(metavar="NAMES", help="Channels to use even if they look bad.")] = None,
    sfreq: o.Sfreq = None,
    channels: o.Channels = None,
    columns: o.Columns = None,
    marker_column: o.MarkerColumn = None,
    stream: o.FileStream = None,
    markers: o.FileMarkers = None,
    marker_file: o.MarkerFile = None,
    as_json: o.Json = False,
) -> None:
    """Train a model on cued runs, and estimate its accuracy on held-out ones."""
    from bci_online.model.storage import save_model
    from bci_online.training import train as fitting
    from bci_online.training.settings.recipe import Recipe

    overwriting.check_new_model(model_path)
    plan = o.make_protocol(protocol, sfreq, channels, columns, marker_column, stream, markers, marker_file, start, end)
    plan = plan.changed(exclude=o.names(exclude), keep=o.names(keep))
    method = (Recipe.from_file(recipe) if recipe else Recipe.unnamed(decoder, window)).changed(
        mode=mode, stop=stop, sliding_decoder=sliding_decoder
    )
    with output.progress_bar() as progress:
        model = fitting.train(
            o.expanded(files),
            classes,
            protocol=plan,
            recipe=method,
            decoder=decoder,
            window=window,
            false_per_min=false_per_min,
            adapt=adapt,
            earlier=o.expanded(earlier or []),
            progress=progress,
        )
    overwriting.check_new_model(model_path)  # something may have come there meanwhile
    save_model(model, model_path)
    summary, estimate, check = model.summary, model.summary.estimate, model.summary.cue_dependence
    assert estimate is not None
    output.warn(summary.warnings)
    if as_json:
        threshold = model.sliding.rule.threshold if model.sliding else None
        about = {
            "model": str(model_path),
            "classes": model.classes,
            "channels": model.channels,
            "threshold": threshold,
            "floor": model.floor,
        }
        return output.print_json(about | summary.model_dump(mode="json"))
    counts = (
        f"{sum(source.trials[name] for source in summary.sources)} {name} ({' or '.join(markers)})"
        for name, markers in zip(model.classes, model.cues.markers, strict=True)
    )
    curve = (
        f"{p.decision_time_s:.1f} s {p.accuracy:.0%} ({output.figure(p.itr_bits_per_min, '.0f')})"
        for p in estimate.by_length
    )
    output.print_rows(
        {
            "Model": f"{model_path} ({summary.decoder}, {len(model.channels)} channels)",
            "Trials": ", ".join(counts),
            "Accuracy": f"{output.accuracy(estimate)} on {estimate.method}",
            "Guessing reaches": f"{estimate.chance_threshold:.1%}",
            **output.score_rows(estimate, commands_on=model.sliding is not None and model.sliding.rule.threshold < 1),
            "By length (bits/min)": ", ".join(curve) if len(estimate.by_length) > 1 else None,
            "Cued commands": estimate.floor_in_words(model.floor),
            "Questions": estimate.questions_verdict,
            "Cue dependence": check.verdict if check else None,
            "Next": summary.advice,
        }
    )
    return None
