# BCI_ONLINE_TOKEN=... docker compose -f docker/compose.yaml --profile demo up
name: bci-online

x-service: &service
  build:
    context: ..
    dockerfile: docker/Dockerfile
  image: bci-online
  init: true
  cap_drop: [ALL]
  environment:
    BCI_ONLINE_TOKEN: ${BCI_ONLINE_TOKEN:?Set BCI_ONLINE_TOKEN to a long random text}

services:
  demo:
    <<: *service
    profiles: [demo]
    command: [demo, --host, 0.0.0.0, --port, "8000", --no-browser]
    ports: ["127.0.0.1:8000:8000"]

  live:
    <<: *service
    profiles: [live]
    # LSL finds streams by multicast, which a bridge network does not pass. docs/deployment.md has another way.
    network_mode: host
    command: [serve, --host, "${BCI_ONLINE_HOST:-127.0.0.1}"]
    # For a board on a serial port, add devices: [/dev/ttyUSB0] and group_add: [dialout].
    # For one on Bluetooth Low Energy, add the volume /run/dbus:/run/dbus:ro.
    restart: unless-stopped
    volumes:
      - models:/lab/models
      - recordings:/lab/recordings

volumes:
  models:
  recordings:
