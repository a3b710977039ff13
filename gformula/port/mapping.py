"""One call of DTRreg as a spec that gives the same estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from gformula.errors import GFormulaError, warn
from gformula.language import nodes
from gformula.language.deparse import deparse
from gformula.language.formula import Formula
from gformula.language.nodes import Chain, Group, Name, Node, Number, names_in
from gformula.language.parser import parse
from gformula.language.spec import Option, Spec, Stage, in_order
from gformula.port import formulas, tables
from gformula.port.arguments import Arguments
from gformula.port.columns import Columns, line
from gformula.port.follow import Follower, Given, Site
from gformula.port.options import Choices, call_options, option
from gformula.port.values import (
    NULL,
    Closure,
    Column,
    Family,
    Lost,
    RFormula,
    Scope,
    Value,
    Vector,
    constant,
    items,
    known,
    scalar,
)
from gformula.port.weights import named_weights

_BLANK = Name("FILL_IN")
_MODELS = ("blip.mod", "treat.mod", "tf.mod")


class Port:
    def __init__(self, site: Site, follower: Follower) -> None:
        self.site, self.follower, self.remarks = site, follower, list[str]()
        self.arguments = arguments = Arguments(site, follower)
        if arguments.constant("interactive", bool, False):
            raise GFormulaError(
                "`interactive = TRUE` asks for the models as R runs. Write the spec by hand.", site.call.span
            )
        for name in ("outcome", *_MODELS):
            if name not in arguments.nodes:
                raise GFormulaError(f"this call of `DTRreg()` has no `{name}`. Add it.", site.call.span)
        lists = {name: arguments.by_stage(name) for name in _MODELS}
        self.count = max(1, *map(len, lists.values()))
        self.models = {name: self._formulas(name, values) for name, values in lists.items()}
        if arguments.could_be_either and self._blip_has_treatment() and not self._outcome_is_text():
            arguments.generation, arguments.could_be_either = 1, False
        self.first = arguments.generation == 1
        data = arguments.value("data")
        table = None if data == NULL else tables.as_table(data, arguments.nodes["data"].span)
        written = [
            part
            for models in self.models.values()
            for model in models
            if model
            for part in (model.left, model.right)
            if part
        ]
        self.columns = Columns(
            site, follower, table, {name.text for part in written for name in names_in(part)}
        )
        self.choices: Choices = call_options(arguments, self.remarks)

    def _formulas(self, name: str, values: list[Value]) -> list[RFormula | None]:
        def checked(index: int) -> RFormula:
            value = constant(values[min(index, len(values) - 1)] if values else NULL)
            if len(values) != self.count:
                raise GFormulaError(
                    f"there are {len(values)} formulas for {self.count} stages. Give one for each."
                )
            if not isinstance(value, RFormula) or (name == "treat.mod" and value.left is None):
                raise Lost("is not a formula" + " with the treatment on its left" * (name == "treat.mod"))
            return value

        return [
            self.arguments.attempt(name, partial(checked, index), None, index + 1)
            for index in range(self.count)
        ]

    def _blip_has_treatment(self) -> bool:
        pairs = zip(self.models["blip.mod"], self.models["treat.mod"])
        return any(blip and treat and treat.left in names_in(blip.right) for blip, treat in pairs)

    def _outcome_is_text(self) -> bool:
        value = self.arguments.value("outcome")
        return isinstance(value, Vector) and len(value.items) == 1 and isinstance(value.items[0], str)

    def _outcome(self) -> Node:
        node = self.arguments.nodes["outcome"]
        if self._outcome_is_text():
            return self.columns.expression(Name(scalar(self.arguments.value("outcome"), str), span=node.span))
        return self.columns.argument(node, self.columns.scope if self.first else self.site.scope)

    def spec(self) -> Spec:
        outcome = self.arguments.attempt("outcome", self._outcome, _BLANK)
        stages = [self._stage(index) for index in range(self.count)]
        shared = [
            o for o in stages[0].options if self.count > 1 and all(o in stage.options for stage in stages)
        ]
        stages = [
            replace(stage, options=in_order([o for o in stage.options if o not in shared]))
            for stage in stages
        ]
        spec = Spec(tuple(stages), outcome, None, in_order([*self.choices.options, *shared]))
        if failures := self.arguments.failures:
            (message, span), others = (
                failures[0],
                {f"{line(place)}: {text}" for text, place in failures[1:] if place != failures[0][1]},
            )
            raise GFormulaError(
                " ".join([message, *sorted(others)])
                + " Write its value out in the script, or finish the spec by hand: "
                "replace each FILL_IN, add any option that is named above, and put computed columns in the data. "
                f"This much could be ported:\n\n{spec}\n\nThe line is:",
                span,
            )
        spec, carried = self._checked(spec)
        self._compare(spec)
        cautions = self.columns.remarks(carried)
        for caution in cautions:
            warn(caution)
        head = f"Ported from the DTRreg {'1.x' if self.first else '2.x'} call on {line(self.site.call.span)}."
        return replace(
            spec,
            remarks=tuple(
                dict.fromkeys([head, *(f"Check: {caution}" for caution in cautions), *self.remarks])
            ),
        )

    def _checked(self, spec: Spec) -> tuple[Spec, bool]:
        """The spec as it will be read back, and whether it carries the script's filters."""
        try:
            spec = parse(str(spec))
        except GFormulaError as error:
            raise GFormulaError(
                f"{error.message} The spec so far:\n\n{spec}\n\nThe call is:", self.site.call.span
            ) from None
        condition, table = self.columns.condition(), self.columns.table
        if (
            condition is None
            or table is None
            or spec.settings[0].weighs_missing
            or spec.settings[0].resamples
        ):
            return spec, False
        try:
            filtered = parse(str(replace(spec, options=in_order([*spec.options, Option("when", condition)]))))
        except GFormulaError:
            return spec, False
        lines = " and ".join(dict.fromkeys(line(span) for span, _ in table.filters))
        self.remarks.append(
            f"`when` carries the filter on {lines}. For `value()`, filter the data themselves."
        )
        return filtered, True

    def _compare(self, spec: Spec) -> None:
        """Where the result will differ from R's on purpose."""
        middle = [{name.text for name in names_in(stage.treatment)} for stage in spec.stages]
        if not self.first and spec.shared("target") == "regime":
            for index, stage in enumerate(spec.stages):
                used = stage.blip.columns | (stage.quad.columns if stage.quad else frozenset())
                if any(names & used for names in middle[1:index]):
                    self.remarks.append(
                        "Differs on purpose: DTRreg 2.x takes a later best treatment at the best, not the observed, earlier one, so early stages differ."
                    )
        if self.columns.uses_summaries:
            self.remarks.append(
                "Means, quantiles and the like are computed on the people in the stage. If rows are dropped, R's differ."
            )

    def _terms(self, name: str, index: int) -> Formula:
        def inlined(model: RFormula) -> Formula:
            formula = Formula(self.columns.terms(model.right))
            _ = formula.expansion
            return formula

        model = self.models[name][index]
        return (
            self.arguments.attempt(name, partial(inlined, model), Formula(_BLANK), index + 1)
            if model
            else Formula(_BLANK)
        )

    def _stage(self, index: int) -> Stage:
        attempt, treat = self.arguments.attempt, self.models["treat.mod"][index]
        treatment = (
            attempt("treat.mod", partial(self.columns.expression, treat.left), _BLANK, index + 1)
            if treat and treat.left
            else _BLANK
        )
        blip, tf, trt = (self._terms(name, index) for name in ("blip.mod", "tf.mod", "treat.mod"))
        stage = Stage(index + 1, blip, tf, trt, named_treatment=treatment)
        stage = self._with_dose(self._without_treatment(stage), index)
        if self.first:
            stage = attempt(
                "treat.mod.man",
                partial(self._with_own_propensity, stage),
                replace(stage, trt=None, known=_BLANK),
                stage.number,
            )
        if self.choices.own_weights:
            name, blank = (
                "weight" if self.first else "treat.wgt.man",
                Option("balance", nodes.call("given", _BLANK)),
            )
            stage = attempt(
                name,
                partial(self._with_own_weights, stage),
                replace(stage, options=(*stage.options, blank)),
                stage.number,
            )
        if self.choices.weighs_missing:
            stage = replace(
                stage,
                obs=attempt("missing.mod", partial(self._observed, index), Formula(_BLANK), stage.number),
            )
        return stage

    def _without_treatment(self, stage: Stage) -> Stage:
        """In a dose's blip the treatment marks the squared terms. 2.x joins `tf` and the blip in one formula."""
        marks = {deparse(stage.treatment), f"I({deparse(stage.treatment)})"}

        def split(formula: Formula) -> tuple[list[Node], list[Node | None]]:
            variables, plain, marked = formula.expansion.variables, list[Node](), list[Node | None]()
            for term in formula.expansion.written:
                rest = [variables[label] for label in term if label not in marks]
                (plain if len(rest) == len(term) else marked).append(nodes.chain(rest, ":") if rest else None)  # type: ignore[arg-type]
            return plain, marked

        def made(terms: list[Node], intercept: bool) -> Formula:
            return Formula(
                nodes.chain([Number(0)] * (not intercept) + list(dict.fromkeys(terms)) or [Number(1)], "+")
            )

        if stage.treatment == _BLANK:
            return stage
        (blip, squared), (free, treated) = split(stage.blip), split(stage.tf)
        intercepts = [formula.expansion.intercept for formula in (stage.blip, stage.tf)]
        if not self.first and not all(intercepts):
            self.remarks.append(
                "DTRreg 2.x gives the blip and `tf` an intercept even where the script removes it, so this does too."
            )
        if not self.first and (treated or not intercepts[1]):
            stage, blip = replace(stage, tf=made(free, True)), blip + [term for term in treated if term]
            self.remarks += [
                "Terms of `tf.mod` with the stage's own treatment are in the blip, where DTRreg 2.x counts them."
            ] * bool(treated)
        if squared and (self.first or self.choices.treatment == "dose"):
            stage = replace(stage, quad=made([term for term in squared if term], None in squared))
        elif squared:
            blip += [term for term in squared if term]
        if squared or (not self.first and (treated or not intercepts[0])):
            stage = replace(stage, blip=made(blip, intercepts[0] or not self.first))
        return stage

    def _with_dose(self, stage: Stage, index: int) -> Stage:
        arguments, kind = self.arguments, self.choices.treatment
        ranges = arguments.by_stage("treat.range")
        if self.first and (stage.quad or (ranges and not self._blip_has_treatment())):
            kind = "dose"
            if not stage.quad:
                self.remarks.append(
                    "`treat.range` marks a dose. DTRreg 1.x would take a treatment with two values as binary: then remove `treatment` and `range`."
                )
            if not ranges and self.count > 1:
                self.remarks.append(
                    "Differs on purpose: each dose has its own observed range. DTRreg 1.x uses the last stage's for all."
                )
        options = [] if kind == "binary" else [option("treatment", kind)]
        if kind == "dose":
            if ranges:
                options += arguments.attempt(
                    "treat.range", partial(_range, ranges[min(index, len(ranges) - 1)]), []
                )
            options += arguments.attempt("treat.fam", self._dose_model, [])
            options += [option("bins", self.choices.bins)] * (self.choices.bins != 3)
        elif ranges and not self.first:
            self.remarks.append(
                "Not carried: `treat.range`, which DTRreg ignores unless the treatment is continuous."
            )
        return replace(stage, options=(*stage.options, *options))

    def _dose_model(self) -> list[Option]:
        value = self.arguments.value("treat.fam")
        if value == NULL or (family := formulas.family_of(value)) == Family("gaussian", "identity"):
            return []
        if family.name != "Gamma" or (isinstance(value, Family) and family.link != "log"):
            raise GFormulaError('DTRreg takes `gaussian()` or `Gamma(link = "log")`.')
        if self.choices.method == "gest":
            self.remarks.append(
                "Differs on purpose: a Gamma dose's variance is the dispersion times the squared mean. DTRreg takes the dispersion alone."
            )
        return [option("dose_model", "gamma")]

    def _own(self, name: str, stage: Stage) -> tuple[Node, Column | None]:
        values = self.arguments.by_stage(name)
        value = (
            known(values[min(stage.number, len(values)) - 1])
            if len(values) != self.count
            else values[stage.number - 1]
        )
        if len(values) != self.count:
            raise GFormulaError(
                f"there are {len(values)} vectors for {self.count} stages. Give a list with one for each."
            )
        node = self.columns.argument(
            self.arguments.element_node(name, stage.number - 1), self.site.scope, value, with_models=True
        )
        return node, value if isinstance(value, Column) else None

    def _with_model_of(self, column: Column, stage: Stage) -> Stage:
        """Propensities from the script's own logistic regression are that regression, fitted here."""
        ((_, model),) = column.models if len(column.models) == 1 else ((None, None),)
        scope = model and (Scope(model.scope, model.table) if model.table else model.scope)
        if (
            model is None
            or model.formula.left is None
            or self.columns.expression(model.formula.left, scope) != stage.treatment
        ):
            raise Lost("uses a model that is not of this stage's treatment")
        if model.table and self.columns.table and model.table.filters != self.columns.table.filters:
            raise Lost("uses a model that was fitted to other rows")
        self.remarks.append(
            f"The script's own treatment model at stage {stage.number} is written as `trt ~`, and fitted on the people in the stage."
        )
        return replace(stage, trt=Formula(self.columns.terms(model.formula.right, scope)), known=None)

    def _with_own_propensity(self, stage: Stage) -> Stage:
        value = known(self.arguments.value("treat.mod.man"))
        if value == NULL:
            return stage
        if not (isinstance(value, Vector) and value.is_list) or any(
            o == option("treatment", "dose") for o in stage.options
        ):
            self.remarks.append(
                "Not carried: `treat.mod.man`, which DTRreg 1.x ignores for a dose, or where it is not a list."
            )
            return stage
        node, column = self._own("treat.mod.man", stage)
        if column and column.models:
            if node != Name(column.models[0][0]):
                raise Lost("changes a model's fitted probabilities")
            return self._with_model_of(column, stage)
        return replace(stage, trt=None, known=node)

    def _with_own_weights(self, stage: Stage) -> Stage:
        column: Column | None = None
        if self.first:
            propensity = "fitted propensity"
            weights = self._from_function(stage, Name(propensity))
            name = named_weights(weights, stage.treatment, propensity)
            if name is None and stage.known:
                weights = self._from_function(stage, stage.known)
        else:
            weights, column = self._own("treat.wgt.man", stage)
            name = (
                named_weights(weights, stage.treatment, column.models[0][0])
                if column and column.models
                else None
            )
        if name is None and ((self.first and not stage.known) or (column and column.models)):
            raise Lost(
                "is a function of fitted propensities other than the overlap and inverse-probability weights"
            )
        if column and column.models:
            stage = self._with_model_of(column, stage)
        return replace(
            stage,
            options=(*stage.options, Option("balance", Name(name) if name else nodes.call("given", weights))),
        )

    def _from_function(self, stage: Stage, propensity: Node) -> Node:
        """1.x weighs the treated by f(π), and the others by f(π)·π/(1 − π)."""
        function = self.arguments.value("weight")
        assert isinstance(function, Closure)
        given = Given(Column(propensity))
        result = known(
            self.follower.settled(
                nodes.Call(Given(function), (nodes.Argument(None, given),)), self.site.scope
            )
        )
        treated, p = Group(self.columns.checked(result)), Group(propensity)
        others = Chain((treated, p, Group(Chain((Number(1), p), ("-",)))), ("*", "/"))
        return nodes.call("ifelse", Chain((stage.treatment, Number(1)), ("==",)), treated, others)

    def _observed(self, index: int) -> Formula:
        given = self.arguments.by_stage("missing.mod")
        if given:
            return Formula(
                self.columns.terms(formulas.as_formula(known(given[min(index, len(given) - 1)])).right)
            )
        models = [
            model for earlier in range(index) for name in _MODELS if (model := self.models[name][earlier])
        ]
        names = dict.fromkeys(
            name for model in models for part in (model.left, model.right) if part for name in names_in(part)
        )
        return Formula(self.columns.terms(nodes.chain(list(names) or [Number(1)], "+")))


def _range(value: Value) -> list[Option]:
    ends = [scalar(Vector((item,)), float) for item in items(value)]
    if len(ends) != 2:
        raise GFormulaError("a range is two numbers.")
    return [Option("range", nodes.call("c", *map(nodes.number, sorted(ends))))]
