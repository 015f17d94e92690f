"""Run the lines that a refusal gives."""

import ast
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import netpanel


def refusal(run, cause):
    with pytest.raises(netpanel.NetPanelError, match=cause) as caught:
        run()
    return str(caught.value)


def remedies(run, cause, **names):
    """The value of each line in the message that starts with one of the names, or with ours."""
    message, scope = refusal(run, cause), {"netpanel": netpanel, "np": np, "pd": pd, **names}
    found, done = [], 0
    for start in re.finditer(rf"(?<= )({'|'.join(scope)})[.\[]|(?<= )\{{t: ", message):
        ends = (end.start() for end in re.finditer(r"[.,;]( |$)", message))
        for end in (end for end in ends if end > start.start() >= done):
            with suppress(SyntaxError):
                ast.parse(line := message[start.start() : end], mode="eval")
                found.append(eval(line, scope))
                done = end
    return found
