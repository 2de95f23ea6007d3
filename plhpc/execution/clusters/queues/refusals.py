"""What a batch system means when it turns a command down."""

import re
from typing import Literal, TypeAlias

from plhpc.execution.clusters.launcher import LaunchError, NoAnswer

Cause: TypeAlias = Literal["limit", "outage", "request", "unknown"]

# The first that matches counts: a full quota is also said to "violate" a policy.
_WORDS: dict[Cause, str] = {
    "limit": r"(Max|Grp)Submit|would exceed .*limit|maximum number of jobs|jobs are allowed per"
    r"|temporarily unable to accept|job queue full",
    "outage": r"unable to contact|connect|timed? ?out|zero bytes|end of file|standby|try again"
    r"|temporar|communicat|not enabled|not available \(inactive|policy \(job submit limit",
    "request": r"invalid|unknown|illegal|unrecogni[sz]ed|denied|not permitted|unauthori[sz]ed"
    r"|bad uid|violates|exceed|not available|not be satisfied|does not exist|could not be run",
}
_OVER_A_JOBS_LIMIT = r"PerJob|QOSMin|PerNode"
_REPLY_LOST = r"timed? ?out|zero bytes|end of file|connection reset"
_ADVICE = {
    "Bad UID": "The server takes no jobs from this host. If it is a compute node, set "
    "single_allocation = true, or ask the site to set flatuid or acl_hosts.",
    "parallel environment": 'Name your site\'s in directives, as in ["-pe threads 8"].',
}


def refusal(words: str) -> LaunchError:
    """The error for a submission that was not accepted, with advice where we have some."""
    advice = [advice for sign, advice in _ADVICE.items() if sign in words]
    kind = NoAnswer if re.search(_REPLY_LOST, words, re.IGNORECASE) else LaunchError
    return kind(" ".join([words, *advice]))


def cause_of(error: LaunchError) -> Cause:
    """Say whether a quota is full, the system is down, or the request itself is at fault."""
    words = str(error)
    if re.search(_OVER_A_JOBS_LIMIT, words) or any(sign in words for sign in _ADVICE):
        return "request"
    found = (cause for cause, signs in _WORDS.items() if re.search(signs, words, re.IGNORECASE))
    return next(found, "outage" if isinstance(error, NoAnswer) else "unknown")
