"""A reader of the data in a view's page."""

import base64
import gzip
import json
import re

import numpy as np


def unpacked(view):
    """Return the first scene's description, a reader of its arrays, and one of its positions."""
    text, packed = re.findall(r'<script class="\w+"[^>]*>(.*?)</script>', view.html)[:2]
    data, arrays = json.loads(text), gzip.decompress(base64.b64decode(packed))

    def array(stored, kind):
        return np.frombuffer(arrays, kind, stored["count"], stored["offset"])

    def positions(stored):
        steps = array(stored, "<i2").reshape(-1, stored["lag"], 3).cumsum(axis=0, dtype="<i2")
        found = steps / stored["grid"] * data["reach"] + data["centre"]
        return np.where(steps == data["hidden"], np.nan, found)

    return data, array, positions
