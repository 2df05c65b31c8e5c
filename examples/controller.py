"""Drive a device from commands, and stop it whenever the service cannot be trusted.

    python examples/controller.py [URL]

`Client.commands` is shorter. This follows every event, so as to stop on an artefact too.
Put your own hardware in `Device`. A real device needs a watchdog and an emergency stop of its own as well.
"""

import sys

from bci_online.client import Client, ClientEvent


class Device:
    def __init__(self) -> None:
        self.moving: str | None = None

    def move(self, direction: str) -> None:
        self.moving = direction
        print(f"moving {direction}", flush=True)

    def stop(self, why: str) -> None:
        if self.moving:
            print(f"stopped: {why}", flush=True)
        self.moving = None


def react(device: Device, event: ClientEvent) -> None:
    if event.type == "silence":
        device.stop("the service is silent")
    elif event.type in ("hello", "status") and (event.state != "running" or event.paused):
        device.stop("commands are paused" if event.paused else event.reason)
    elif event.type == "window" and event.reason:
        device.stop(event.reason)
    elif event.type == "decision" and event.command and not event.late:
        device.move(event.label)


def main(url: str = "http://127.0.0.1:8000") -> None:
    device = Device()
    try:
        with Client(url, types=["hello", "status", "window", "decision"]) as client:
            for event in client:
                if event.type == "hello":
                    print("connected", flush=True)
                react(device, event)
    except KeyboardInterrupt:
        pass
    finally:
        device.stop("the controller is ending")


if __name__ == "__main__":
    main(*sys.argv[1:])
