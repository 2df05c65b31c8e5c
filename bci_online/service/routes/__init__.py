"""The REST and WebSocket routes under /api/v1, one module for each kind of thing."""
