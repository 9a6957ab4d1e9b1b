"""Cutting a run's sets by a section. This asks the solutions, so that drawing need not."""

from collections.abc import Iterable

from .._errors import ProblemError
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._methods.method import ConvexClaim, FieldClaim
from .._methods.table import claims_of, method_names
from .raster import sample
from .result import Result
from .section import Section, SectionChoice
from .shapes import Shapes


def cut_result(
    result: Result, methods: str | Iterable[str] | None = None, choice: SectionChoice = None
) -> Shapes:
    """The sets of `methods` in the chosen section. By default, all of them in the run's own."""
    problem, ran = result.problem, list(result.methods)
    section = Section.from_entry(result.report["section"])
    if choice is not None:
        section = Section.choose(problem, choice)
    names = ["all"] if methods is None else method_names(methods)
    for name in names:
        if name not in (*ran, "all"):
            raise ProblemError(f"methods names {name}, but only {', '.join(ran)} ran")
    chosen = {name: result.solutions[name] for name in ran if {name, "all"} & set(names)}

    regions, rasters = {}, {}
    for claim in claims_of(chosen):
        if isinstance(claim, ConvexClaim):
            regions[claim.kind.key] = _outline(claim.region, section)
        else:
            assert isinstance(claim, FieldClaim), claim
            rasters[claim.kind.key] = sample(claim.field, claim.level, claim.box, section)
    # The safe set is that of step 0, where the methods' sets lie.
    safe, target, *obstacles = (
        _outline(each, section) for each in (problem.safe_at(0), problem.target, *problem.avoid)
    )
    return Shapes(section, safe, target, obstacles, regions, rasters)


def _outline(region: Region, section: Section) -> Polytope:
    piece = section.cut(region)
    if not isinstance(piece, Polytope):
        from .._methods.convex.outline import as_polytope

        piece = as_polytope(piece)
    if list(section.axes) == sorted(section.axes):
        return piece
    return Polytope(piece.A[:, ::-1], piece.b)
