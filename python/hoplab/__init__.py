"""IEEE 802.16j multi-hop HARQ: run experiments, and try your own schedulers and schemes."""

from importlib.util import find_spec as _find_spec

from _hoplab._native import VERSION as _VERSION
from _hoplab._native import InputError

from hoplab import phy
from hoplab._policy import MCS, Policy, View
from hoplab._results import Capture, Result, open
from hoplab._run import run
from hoplab._scheme import Packet, Reply, Round, Scheme, Seen, Verdict
from hoplab._scheme_check import SchemeCheck, check_scheme
from hoplab._sweep import sweep

__version__ = _VERSION
__all__ = [
    "MCS",
    "Capture",
    "InputError",
    "Packet",
    "Policy",
    "Reply",
    "Result",
    "Round",
    "Scheme",
    "SchemeCheck",
    "Seen",
    "Verdict",
    "View",
    "check_scheme",
    "open",
    "phy",
    "run",
    "sweep",
]

if _find_spec("gymnasium"):
    from gymnasium import register as _register

    _register("hoplab/Scheduling-v0", "hoplab._envs:Scheduling")
    _register("hoplab/LinkAdaptation-v0", "hoplab._envs:LinkAdaptation")
