"""The `inspect` command: show what a recording holds."""

from bci_online.cli import options as o
from bci_online.cli import output


@o.with_reading_options
def inspect(
    file: o.File,
    reading: o.Reading = None,
    classes: o.Classes = None,
    start: o.Start = None,
    end: o.End = None,
    protocol: o.ProtocolFile = None,
    as_json: o.Json = False,
) -> None:
    """Show a recording's rate, its channels and their health, its markers and breaks, and the trials in it."""
    from bci_online.recordings.inspection import describe, inspect_recording
    from bci_online.recordings.reading import read_file
    from bci_online.training.data.preview import preview_trials

    plan = o.make_protocol(protocol, reading, start=start, end=end, classes=classes)
    recording = read_file(file, plan.read_options)
    found = inspect_recording(recording)
    preview = preview_trials(recording, plan, found.warnings)
    found.timeline = preview.timeline if preview else found.timeline
    output.warn(found.warnings)
    if as_json:
        return output.print_json(found.model_dump() | (preview.model_dump() if preview else {}))
    output.print_rows(
        {
            "Rate": f"{found.sfreq:g} Hz",
            "Duration": f"{found.duration_s:.1f} s",
            "Amplitude": f"{found.amplitude_uv:g} µV at 4–30 Hz",
            "EEG channels": f"{len(found.eeg_channels)}: {', '.join(found.eeg_channels)}",
            "Markers": str(sum(found.markers.values())),
        }
    )
    for text, count in found.markers.items():
        output.say(f"{count:>8}  {text[:100]}")
    output.say(describe(found))
    if preview:
        output.say(preview.in_words())
    return None
