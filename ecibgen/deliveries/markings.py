"""A product is never marked lower than what went into it, and drops no caveat without being told to."""

from collections.abc import Iterable, Iterator, Mapping

from ecibgen.job.security import Security
from ecibgen.nitf.security import rank


def too_high(classification: str, security: Security) -> str | None:
    """Why something with this classification cannot go into the product. A blank one is no marking at all."""
    if classification and rank(classification) < 0:
        return f"its classification, {classification!r}, is none that NITF knows; have its marking corrected"
    if rank(classification) > rank(security.classification):
        mend = (
            "raise `security.classification`, or remove it" if classification != "T" else "ECIB goes no higher than S"
        )
        return f"it is marked {classification}, above the job's {security.classification}; {mend}"
    return None


def lost_caveats(markings: Iterable[Mapping[str, str]], security: Security) -> Iterator[str]:
    """What a source's markings say that the job's does not."""
    for marking in markings:
        codewords, handling, release = (
            set(marking[name].upper().replace(",", " ").split()) for name in ("CODE", "CTLH", "REL")
        )
        carried = {*security.codewords.split(), *security.control_handling.split()}
        if lost := codewords - carried:
            yield f"the codewords {' '.join(sorted(lost))} (`security.codewords`)"
        if handling - carried:
            yield f"the handling caveat {marking['CTLH']} (`security.control_handling`)"
        # The product may go to fewer than the source may, but never to more.
        allowed = set(security.release.replace(",", " ").split())
        if release and not (allowed and allowed <= release):
            yield f"release only to {marking['REL']} (`security.release`)"
        if rank(marking["CLAS"]) > 0 and marking["CLSY"] not in ("US", ""):
            yield f"a classification of the system {marking['CLSY']}, where ECIB's is US"
        if marking["CLTX"] and marking["CLTX"].upper() not in security.classification_text.upper():
            yield f"the classification text {marking['CLTX']!r} (`security.classification_text`)"


def declassification_note(markings: Iterable[Mapping[str, str]], security: Security) -> str | None:
    names, ours = ("DCTP", "DCDT", "DCXM", "DG", "DGDT"), security.marking
    for marking in markings:
        if marking["DCTP"] and any(marking[name] != ours[name] for name in names):
            theirs = " ".join(filter(None, (marking[name] for name in names)))
            return f"its declassification instructions ({theirs}) differ from the job's; check those"
    return None
