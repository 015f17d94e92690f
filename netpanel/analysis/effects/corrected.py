"""Apply the bootstrap's bias correction to the effects."""

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Floats
from netpanel.analysis.system.multiplier import all_measures


def less_bias(measures: Floats, bias: Floats) -> Floats:
    """Subtract the bias. The signed parts keep their signs: one's excess goes to the other."""
    direct, indirect, positive, _, _ = (measures - bias.reshape(measures.shape)).T
    has_positive, has_negative = measures[:, 2] != 0, measures[:, 3] != 0
    positive = np.maximum(np.maximum(positive * has_negative, indirect), 0) * has_positive
    return all_measures(direct, positive, np.minimum(indirect - positive, 0) * has_negative).T


def scaled_to(effects: Floats, measures: Floats) -> Floats:
    """Return S with these measures: its diagonal shifted, and its other entries scaled by sign."""
    size, diagonal = len(effects), effects.diagonal()
    off = effects - np.diag(diagonal)
    scaled = np.diag(diagonal + measures[0] - diagonal.mean())
    for part, target in ((np.maximum(off, 0), measures[2]), (np.minimum(off, 0), measures[3])):
        scaled += part * ratio(np.abs(size * target), np.abs(part.sum()), 0.0)
    return scaled
