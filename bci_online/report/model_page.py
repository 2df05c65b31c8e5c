"""The report on one model."""

from collections.abc import Iterator

import numpy as np

from bci_online.decoders.figures import Bars, Confusion, Curves, Figure
from bci_online.model.model import Model
from bci_online.model.summary import Cohort, Estimate, Interval, Member
from bci_online.report import markup
from bci_online.report.drawing import figure_html

_MOST_COSTS = 16


def _between(bounds: Interval | None, pattern: str) -> str:
    return "" if bounds is None else f" ({bounds[0]:{pattern}} to {bounds[1]:{pattern}})"


def _headlines(estimate: Estimate, commands_on: bool) -> Iterator[tuple[str, str]]:
    doubt = _between(estimate.accuracy_interval, ".0%")
    yield f"{estimate.accuracy:.1%}", f"accuracy{doubt}; guessing reaches {estimate.chance_threshold:.1%}"
    if estimate.itr_bits_per_min is not None:
        yield f"{estimate.itr_bits_per_min:.1f}", f"bits/min, cue to decision ({estimate.decision_time_s:.2f} s)"
    if estimate.itr_wall_bits_per_min is not None:
        yield f"{estimate.itr_wall_bits_per_min:.1f}", "bits/min, cue to next cue"
    if estimate.window_accuracy is not None:
        yield f"{estimate.window_accuracy:.1%}", "of sliding windows right"
    paced = estimate.self_paced
    if paced and not commands_on:
        yield "Off", "self-paced commands"
    elif paced and paced.hit_rate is not None and paced.false_per_min is not None:
        false = f"{paced.false_per_min:.1f}{_between(paced.false_interval, '.1f')} false a minute"
        yield f"{paced.hit_rate:.0%}", f"self-paced hits{_between(paced.hit_interval, '.0%')}, at {false}"


def _channels(model: Model) -> Iterator[str]:
    summary = model.summary
    if summary.left_out or summary.channel_costs:
        yield markup.element("h2", "Channels")
    if summary.left_out:
        yield markup.table(
            [["Left out", "Why"], *([left_out.channel, left_out.in_words()] for left_out in summary.left_out)]
        )
    if costs := sorted(summary.channel_costs, key=lambda cost: (cost.threshold_raise is not None, cost.hits_kept)):
        yield markup.element("p", "What held-out runs lose when one channel fails, the most needed first.")
        rows = [
            [
                cost.channel,
                f"{100 * cost.accuracy_lost:.0f} points",
                f"{cost.extra_false_per_min:+.1f}",
                "held" if cost.threshold_raise is None else f"go on, with {cost.hits_kept:.0%} of the hits",
            ]
            for cost in costs[:_MOST_COSTS]
        ]
        yield markup.table(
            [["Without", "Accuracy lost", "False a minute, unless the threshold rises", "Commands"], *rows]
        )


def _estimate_figures(model: Model, estimate: Estimate) -> Iterator[Figure]:
    caption = f"{estimate.trials} held-out trials, of which {estimate.abstentions} got no answer."
    yield Confusion("Confusion matrix", caption, model.classes, np.array(estimate.confusion))
    if len(points := estimate.by_length) > 1:
        seconds, x_label = np.array([point.decision_time_s for point in points]), "Time from cue to decision (s)"
        accuracy = np.array([(100 * point.accuracy, 100 * estimate.chance_threshold) for point in points]).T
        caption = "The same held-out trials, decided after a fixed time."
        yield Curves(
            "Accuracy against window length", caption, seconds, accuracy, ("Accuracy", "Guessing reaches"), x_label, "%"
        )
        rates = np.array([[point.itr_bits_per_min or 0.0 for point in points]])
        caption = "Over the time from cue to decision."
        yield Curves("ITR against window length", caption, seconds, rates, ("ITR",), x_label, "Bits a minute")


def _members(cohort: Cohort) -> str:
    def cells(member: Member) -> list[str]:
        figures = ((member.accuracy, ".0%"), (member.hit_rate, ".0%"), (member.false_per_min, ".1f"))
        return [
            member.code,
            str(member.trials),
            *("" if value is None else f"{value:{form}}" for value, form in figures),
        ]

    headings = ["Member", "Trials", "Accuracy when left out", "Hits", "False a minute"]
    return markup.table([headings, *map(cells, cohort.members)])


def _data(model: Model) -> Iterator[str]:
    summary = model.summary
    files = [
        [
            run.name + " (earlier day)" * run.earlier_day,
            f"{run.duration_s:.0f} s",
            f"{run.sfreq:g} Hz",
            *map(str, run.trials.values()),
        ]
        for run in summary.sources
    ]
    if summary.cohort and not summary.trials:
        yield _members(summary.cohort)
    else:
        yield markup.table([["Recording", "Length", "Rate", *model.classes], *files])
    markers = "; ".join(
        f"{name} = {' or '.join(texts)}" for name, texts in zip(model.classes, model.cues.markers, strict=True)
    )
    rows = [["Setting", "Value"], ["Markers", markers], ["Channels", ", ".join(model.channels)]]
    if cued := model.cued:
        start_s, stop_s = cued.start / model.sfreq, (cued.start + cued.stages[-1].length) / model.sfreq
        early = f", stopping early at {cued.confidence:.0%}" if len(cued.stages) > 1 else ""
        rows.append(["Cued", f"{summary.decoder}, {start_s:.1f}–{stop_s:.1f} s from the cue{early}"])
    if rule := model.gathering:
        sure = f", or once {rule.confidence:.1%} sure" if rule.confidence < 1 else ""
        rows.append(["Cued", f"sliding windows from {rule.start / model.sfreq:.1f} s until the imagery ends{sure}"])
    if summary.cohort and summary.trials:
        rows.append(["Cohort", summary.cohort_in_words() or ""])
    elif model.sliding_windows and len(weights := model.sliding_windows.stage.classifier.member_weights) > 1:
        rows.append(["Blend", ", ".join(f"{weight:.0%} {name}" for name, weight in weights.items())])
    if sliding := model.sliding:
        timing = f"{sliding.stage.length / model.sfreq:.1f} s windows every {1000 * model.hop_s:.0f} ms"
        rows.append(["Sliding", f"{summary.sliding_decoder}, {timing}, commands at {sliding.rule.threshold:.2f}"])
    rows += [["Sources", "motor cortex only"]] if model.baseline.projection is not None else []
    rows += [["Mu peak", f"{model.mu_peak_hz:g} Hz"]] if model.mu_peak_hz else []
    yield markup.table([*rows, ["Drift", "followed" if model.adapt else "not followed"]])


def figures_by_section(model: Model) -> dict[str, list[Figure]]:
    if model.summary.estimate is None:
        return {}
    rhythms = [figure for figure in model.figures if figure.title.startswith("Desynchronisation")]
    sources = [figure for figure in model.figures if figure.title == "Sources"]
    if (check := model.summary.source_check) and check.accuracy:
        caption = "Held-out accuracy from each source alone, and how far it decides this model's answers."
        labels = tuple(f"{name} (decides {check.reliance.get(name, 0):.0%})" for name in check.accuracy)
        accuracy, chance = 100 * np.array(list(check.accuracy.values())), 100 / len(model.classes)
        bars = [Bars("What each source tells", caption, labels, accuracy, "Accuracy (%)", chance)]
    else:
        bars = []
    return {
        "Held-out results": list(_estimate_figures(model, model.summary.estimate)),
        "Source check": [*sources, *bars],
        "Sensorimotor rhythms": rhythms,
        f"The subject as {model.decoder} sees it": list(model.figures[len(sources) + len(rhythms) :]),
    }


def model_page(model: Model, name: str) -> str:
    summary = model.summary
    verdict, is_flagged = summary.source_verdict or ("", False)
    if summary.estimate is None:
        uses = f"It compares mu and beta power over the two hand areas, from {', '.join(model.channels)}."
        return markup.page(f"Report on {name}", [markup.element("p", text) for text in (summary.advice, uses)])
    notices = [text for text in summary.warnings if text not in (summary.advice, verdict)]
    trials = f"{summary.trials} trials" if summary.trials else summary.cohort_in_words()
    questions, above_floor = summary.estimate.questions_verdict, summary.estimate.floor_in_words(model.floor)
    parts = [
        markup.element(
            "p",
            f"Classes: {' against '.join(model.classes)}, {trials}. Estimates are from {summary.estimate.method}.",
        ),
        markup.tiles(_headlines(summary.estimate, model.gives_commands)),
        markup.element("p", summary.advice),
        *([markup.element("p", f"Questions. {questions}")] if questions else []),
        *([markup.element("p", f"Cued commands. {above_floor}")] if above_floor else []),
        *([markup.element("p", verdict, "notice" if is_flagged else "")] if verdict else []),
        *(markup.element("p", text, "notice") for text in notices),
        markup.element("h2", "Data"),
        *_data(model),
        *_channels(model),
    ]
    for title, figures in figures_by_section(model).items():
        if figures:
            parts += [
                markup.element("h2", title),
                markup.grid(figure_html(figure, model.channels) for figure in figures),
            ]
    return markup.page(f"Report on {name}", parts)
