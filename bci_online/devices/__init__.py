"""Programs that turn events into action. They are clients, so the service itself drives no hardware."""
