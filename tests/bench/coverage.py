"""How often the 95% interval of an autoregression's coefficient holds the truth."""
import sys

import numpy as np
from scipy.signal import lfilter
