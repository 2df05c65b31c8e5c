"""Prints what the client hands over. At the decision "busy", it blocks until a line comes on standard input."""

import sys
from urllib.request import ProxyHandler, Request, build_opener

from bci_online.client import Client
from bci_online.client.asynchronous import is_command

with Client(sys.argv[1], token="secret", catch_up=True) as client:
    for event in client:
        if is_command(event, lambda reason: print("stop paused" if "paused" in reason else "stop")):
            print("command", event.label)
        if event.type in ("hello", "silence"):
            print(event.type)
        elif event.type == "control":
            print("control", round(100 * event.values["x"]))
        elif event.type == "decision":
            print(f"decision {event.label}{' late' * event.late}")
            if event.label == "busy":
                input()
            elif event.label == "look":
                print("axis", round(100 * client.axes["x"]))
            elif event.label == "pause":
                headers = {"Authorization": "Bearer secret", "Content-Type": "application/json"}
                request = Request(
                    f"{sys.argv[1]}/api/v1/sessions/default", b'{"paused": true}', headers, method="PATCH"
                )
                build_opener(ProxyHandler({})).open(request).close()
