"""What the identity rests on: the box, the change of variables and the signs of its terms."""

from __future__ import annotations

from moment_relax.algebra import intervals
from moment_relax.exact.affine import eliminate
from moment_relax.exact.box import Box
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.proofs.certificates.data import CertificateData
from moment_relax.proofs.certificates.expansion import Identity
from moment_relax.runtime.errors import require


def check_box(data: CertificateData, derived: Box) -> None:
    """The stored box must hold the one derived anew, which is not empty."""
    require(not data.box.empty, "the constraints do not imply that the box is empty")
    for index, name in enumerate(data.variables):
        for sign, stored, known in (
            (1, data.box.lower[index], derived.lower[index]),
            (-1, data.box.upper[index], derived.upper[index]),
        ):
            holds = stored is None or (known is not None and sign * (known - stored) >= 0)
            require(holds, f"the constraints do not imply the box's range for {name!r}")


def check_images(data: CertificateData, derived: Box) -> None:
    """Every feasible point of the box must be ``images(z)`` for the z that its kept variables give."""
    for new, old in enumerate(data.kept):
        require(data.images[old].support == (new,), "a kept variable is not a function of its own z")
    _, space = eliminate(data.program, derived)
    inverse = [
        (space[old] - data.images[old].coefficient(())) * (1 / data.images[old].terms[(new,)])
        for new, old in enumerate(data.kept)
    ]
    for name, image, expected in zip(data.variables, data.images, space, strict=True):
        require(image.substitute(inverse) == expected, f"the constraints do not imply the image of {name!r}")


def check_signs(data: CertificateData, identity: Identity) -> None:
    """Squares must have weights >= 0, and multiples must be multiples of something that vanishes."""
    require(all(square.weight >= 0 for square in data.squares), "a square has a negative weight")
    facts = {multiple.fact for multiple in data.multiples if multiple.fact.kind != "equation"}
    require(all(fact.kind == "inequality" for fact in facts), "a multiple is not of an equation")
    unpaired = {fact.number for fact in facts}.difference(*opposite_pairs(data.program.inequalities))
    if unpaired:
        substituted = [identity.substituted(g) for g in data.program.inequalities]
        unpaired = unpaired.difference(*opposite_pairs(substituted))
    require(not unpaired, "a multiple is of an inequality that has no opposite")


def z_ranges(data: CertificateData, box: Box) -> list[intervals.Interval]:
    """The range of each z over the box; `check_images` has passed."""
    ranges = []
    for new, old in enumerate(data.kept):
        image = data.images[old]
        centre = image.coefficient(())
        centred = intervals.add((box.lower[old], box.upper[old]), (-centre, -centre))
        ranges.append(intervals.rounded(intervals.scale(centred, 1 / image.terms[(new,)])))
    return ranges
