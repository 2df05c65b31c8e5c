"""A running session, with no HTTP in it: the source, the engine, the gate, the recorder and the outputs."""
