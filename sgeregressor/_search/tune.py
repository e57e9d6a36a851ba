import json, os

_V = json.loads(os.environ.get("TUNE", "{}"))


def get(name, default):
    return _V.get(name, default)
