"""Limits, well above real use, beyond which input is refused at once. docs/deployment.md lists them."""

MOST_CHANNELS = 512
LOWEST_SFREQ, HIGHEST_SFREQ = 80.0, 32768.0
MOST_WINDOW_S = 30.0
WARM_UP_S = 60.0  # of signal that a learnt model hears before it takes over
LATEST_MARKER_S = 5.0  # how long after its window a cue's marker may still arrive
MOST_SESSIONS = 32
MOST_CLIENTS = 512
MOST_PENDING_CUES = 256
MOST_OPTIONS, MOST_OPTION_LETTERS = 64, 200
MOST_TRIAL_FILES = 2000  # in one training through the service, where each may be a single trial
MOST_PENDING_MARKERS = 4096
MOST_MESSAGE_BYTES = 64_000
MOST_UPLOAD_BYTES = 2_000_000_000
MOST_MODEL_BYTES = 512_000_000
MOST_MODEL_ARRAYS = 20_000
MOST_OPENING_S, MOST_OPENING_BYTES = 60.0, 3_000_000_000  # for a worker to open a lab's own model and score a window
MOST_MANIFEST_BYTES = 4_000_000
MOST_MANIFEST_VALUES = 200_000
MOST_WINDOW_VALUES = 50_000_000  # bands × channels × samples
MOST_SETTINGS_BYTES = 256_000
MOST_KEY_DOTS = 32


def most_unpacked_bytes(packed_bytes: int) -> int:
    """What a compressed file of this size may unpack to. Signals and weights shrink far less than this."""
    return max(64_000_000, 100 * packed_bytes)
