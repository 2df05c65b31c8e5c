"""Playing recordings through the engine, and scoring what comes out."""
