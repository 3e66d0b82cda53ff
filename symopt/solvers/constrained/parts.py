"""The states that the methods for constraints share, made for one instance."""

from functools import cached_property
from typing import Any

import numpy as np

from symopt.calculus.triplets import LOWER, MAGNITUDES, STAGES, UPPER, VALUES
from symopt.codegen.instance import Instance
from symopt.errors import SymoptError
from symopt.model.structure import has_steep_edge
from symopt.runtime import Routine, Vector
from symopt.solvers.constrained import (
    curvature,
    ending,
    factorisations,
    interior,
    nlp,
    presolve,
    quadratic,
    restoration,
    second_order,
    sqp,
    tails,
    tips,
)
from symopt.solvers.constrained import filter as filters
from symopt.solvers.constrained.barrier import Barrier
from symopt.solvers.constrained.epigraph import Epigraph
from symopt.solvers.constrained.layout import Multipliers, layout_of
from symopt.solvers.constrained.runaway import Runaway
from symopt.solvers.core.options import Options
from symopt.solvers.core.plan import Plan, keep_best, make_oracle, make_run, vectors
from symopt.solvers.core.run import INFEASIBLE

_FROM_LAYOUT = (
    *("kept_rows", "jacobian_rows", "jacobian_columns", "jacobian_sources", "jacobian_targets"),
    *("stage_entries", "lone_entries", "hessian_sources", "hessian_targets"),
)


class Parts:
    def __init__(self, options: Options, instance: Instance, lifts_norms: bool = True) -> None:
        options.refuse_step()
        if options.stop is not None:
            raise SymoptError(
                f"Method {options.method} stops by the optimality conditions of a problem with "
                "constraints; leave out stop, and give tol if you like."
            )
        self.options, self.sign = options, instance.model.sign
        self.epigraph = Epigraph(instance, lifts_norms)
        self.instance = self.epigraph.instance
        self.layout = layout_of(self.instance)
        self.count = self.layout.size + self.layout.row_count
        self.run = make_run(make_oracle(instance, *["value"] * (self.instance is not instance)))
        keep_best(self.run)
        self.guess = np.zeros(self.count)
        self.nlp = self._make_nlp()

    def plan(self, method: Routine, *names: str, **fields: Any) -> Plan:
        self.run.method = method
        run, state, multipliers, guess = self.run, self.nlp, self.nlp.multipliers, self.guess
        size, rows = self.layout.size, len(self.layout.kept_rows)

        def warm_start(earlier: Multipliers | None) -> None:
            guess[:] = earlier.flat if earlier and len(earlier.flat) == len(guess) else 0.0
            guess[np.isnan(guess)] = 0.0  # a global search may have found none

        def findings() -> dict[str, Any]:
            flat = state.conflict if run.status == INFEASIBLE else multipliers
            found = Multipliers(flat.copy(), size, run.reason == presolve.CROSSED)
            return {"found_multipliers": found}

        return Plan(
            run,
            names,
            findings=findings,
            multipliers=(multipliers, state.conflict, size),
            warm_start=warm_start,
            traced={
                "violation": lambda: run.violation,
                "multipliers": lambda: self.sign * multipliers[size : size + rows],
            },
            **fields,
        )

    def _section(self, out: Vector, number: int) -> Vector:
        return out[self.layout.sections[number] : self.layout.sections[number + 1]]

    def _make_nlp(self) -> nlp.Nlp:
        layout, count = self.layout, self.count
        size, (system, hessian, jacobian) = layout.size, layout.system(self.run)
        out = np.zeros(layout.first_length)
        lower = np.append(np.full(size, -np.inf), np.zeros(layout.row_count))
        state = nlp.Nlp(
            run=self.run,
            kkt=system,
            size=size,
            first_direction=self.epigraph.first_direction,
            first_stage=self.instance.size,
            has_cusps=self.epigraph.has_cusps,
            has_steep_edges=any(map(has_steep_edge, self.instance.model.bodies)),
            lower=lower,
            upper=-lower,
            units=system.units,
            hessian=hessian,
            jacobian=jacobian,
            conflict=np.zeros(count),
            gradient=np.zeros(size),
            **vectors(count, "scales", "w", "trial", "prices", "sizes", "forces", "multipliers"),
            **vectors(layout.row_count, "c", "y", "trial_c", "magnitudes", "first_row_scales"),
            first=layout.kernel(self.instance, "first"),
            second=layout.kernel(self.instance, "second"),
            first_out=out,
            second_in=np.zeros(layout.room + 1),
            second_out=np.zeros(layout.second_length),
            out_stages=self._section(out, STAGES),
            out_values=self._section(out, VALUES),
            out_magnitudes=self._section(out, MAGNITUDES),
            lower_owners=np.zeros(size, np.int64),
            upper_owners=np.zeros(size, np.int64),
            **{name: getattr(layout, name) for name in _FROM_LAYOUT},
            norm_columns=self.epigraph.norm_columns,
            **self.epigraph.components(layout),
        )
        state.refresh = Routine(nlp.refresh, state)
        state.tie_directions = Routine(tips.tie_directions, state)
        state.tie_multipliers = Routine(tips.tie_multipliers, state)
        state.aim_directions = Routine(tips.aim_directions, state)
        return state

    @cached_property
    def presolve(self) -> presolve.Presolve:
        state = presolve.Presolve(
            nlp=self.nlp,
            out_lower=self._section(self.nlp.first_out, LOWER),
            out_upper=self._section(self.nlp.first_out, UPPER),
            start_kinks=self.epigraph.start_kernel(),
        )
        state.routine = Routine(presolve.presolve, state)
        return state

    @cached_property
    def barrier(self) -> Barrier:
        return Barrier(
            nlp=self.nlp,
            **vectors(self.count, "low", "high", "inner_low", "inner_high", "free", "pull"),
            **vectors(self.count, "below", "above", "slopes", "curvatures", "step"),
            **vectors(self.layout.row_count, "compliances", "softness", "dual_step"),
        )

    @cached_property
    def curvature(self) -> curvature.Curvature:
        direction = np.zeros(self.count)
        state = curvature.Curvature(nlp=self.nlp, barrier=self.barrier, direction=direction)
        state.find = Routine(curvature.find_direction, state)
        state.add_to_step = Routine(curvature.add_to_step, state)
        return state

    @cached_property
    def ending(self) -> ending.Ending:
        programme = quadratic.Quadratic(
            nlp=self.nlp,
            **vectors(self.count, "sides", "unknowns", "levels", "positions", "prices"),
            **vectors(self.count, "earlier_prices", "scores", "zeros"),
        )
        programme.routine = Routine(quadratic.solve_quadratic, programme)
        programme.one_at_a_time = Routine(quadratic.one_at_a_time, programme)
        test = second_order.SecondOrder(
            nlp=self.nlp,
            curvature=self.curvature,
            sides=programme.sides,
            zeros=programme.zeros,
            **vectors(self.count, "strong", "changes"),
        )
        test.routine = Routine(second_order.classify, test)
        test.probe = Routine(second_order.probe, test)
        tail = tails.Tail(
            nlp=self.nlp,
            quadratic=programme,
            **vectors(self.count, "moves", "last_moves", "direction"),
        )
        tail.note_step = Routine(tails.note_step, tail)
        tail.stays_level = Routine(tails.stays_level, tail)
        state = ending.Ending(
            nlp=self.nlp,
            quadratic=programme,
            second_order=test,
            tail=tail,
            tolerance=self.options.default_tolerance(ending.TOLERANCE),
            escapes=self.options.flag("escape", True),
            is_patient=self.count <= factorisations.ALWAYS_DENSE,
            **vectors(self.count, "prices", "last_step", "saved_w", "saved_sides"),
            saved_y=np.zeros(self.layout.row_count),
        )
        state.polish = Routine(ending.polish, state)
        return state

    @cached_property
    def restoration(self) -> restoration.Restoration:
        state = restoration.Restoration(
            nlp=self.nlp,
            barrier=self.barrier,
            curvature=self.curvature,
            runaway=Runaway(nlp=self.nlp),
        )
        state.routine = Routine(restoration.restore, state)
        return state

    @cached_property
    def _common(self) -> dict[str, Any]:
        search = filters.Filter(
            nlp=self.nlp,
            barrier=self.barrier,
            **vectors(filters.CAPACITY, "infeasibilities", "merits"),
            **vectors(self.count, "step", "corrected"),
        )
        search.routine = Routine(filters.search, search)
        return {
            "nlp": self.nlp,
            "presolve": self.presolve,
            "ending": self.ending,
            "runaway": self.restoration.runaway,
            "filter": search,
            "restoration": self.restoration,
        }

    def interior(self) -> Routine:
        state = interior.Interior(barrier=self.barrier, curvature=self.curvature, **self._common)
        state.start = Routine(interior.start, state)
        return Routine(interior.iterate, state)

    def sqp(self, is_patient: bool) -> Routine:
        state = sqp.Sqp(
            quadratic=self.ending.quadratic,
            guess=self.guess,
            is_patient=is_patient,
            **self._common,
        )
        return Routine(sqp.iterate, state)
