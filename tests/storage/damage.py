"""Edits of a saved file."""

import copy
import json
import zipfile


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("state.json")), archive.read("arrays.bin")


def rewrite(path, header, data):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("state.json", json.dumps(header))
        archive.writestr("arrays.bin", data)


def places(node, place=()):
    """Yield the keys that lead to each node. Of a list of similar entries, the first stands in."""
    similar = isinstance(node, list) and len({type(each) for each in node}) == 1
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield (*place, key)
        if isinstance(child, dict | list):
            yield from places(child, (*place, key))
        if similar and len(node) > 2:
            return


def edited(header, place, edit):
    """Return a copy in which ``edit(parent, key)`` has changed the node at ``place``."""
    parent = header = copy.deepcopy(header)
    for key in place[:-1]:
        parent = parent[key]
    edit(parent, place[-1])
    return header


def delete(parent, key):
    del parent[key]


def retype(parent, key):
    parent[key] = 7 if isinstance(parent[key], str) else "text"
