"""The FastAPI service: sessions that join streams to models, and their events over WebSocket."""
