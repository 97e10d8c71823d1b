"""Holds this process to numpy or to the compiled loops, whatever it has done before."""

import math
from unittest.mock import patch

from sdp.engine import compiling

BOTH = ("numpy", "compiled")


def only(arithmetic):
    return patch.multiple(compiling, _spent=0.0, _PATIENCE={"numpy": math.inf, "compiled": -1}[arithmetic])
