"""Answers one JSON request a line, so that a test can take turns with a peer that starts once."""

import json
import sys


def serve(**commands):
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        try:
            reply = {"value": commands[name](*arguments)}
        except Exception as error:
            reply = {"error": str(error)[:2000]}
        print("reply " + json.dumps(reply, default=str), flush=True)
