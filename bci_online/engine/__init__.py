"""The engine: samples and markers in, events out. It has no thread, socket or clock."""
