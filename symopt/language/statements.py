"""The grammar of a whole formula: definitions, an objective or a model, and constraints."""

import re
from collections.abc import Collection
from itertools import chain, pairwise

from symopt.errors import SymoptError, error_at
from symopt.language.expressions import COMPARISONS, STATEMENT_ENDS, ExpressionParser, OwnFunction
from symopt.language.functions import CONSTANTS, FUNCTIONS, RESERVED, unknown_function
from symopt.language.syntax import Formula, Relation, Syntax
from symopt.language.tokens import Token

_COMMENT = re.compile(r"(`[^`\n]*`)|#.*")
_GOAL_WORD = re.compile("m(in|ax)imi[sz]e", re.IGNORECASE)
_ONE_OBJECTIVE = (
    "To continue an expression on the next line, put it in brackets. "
    "Constraints follow the words `subject to`."
)
_AFTER_A_CONSTRAINT = {
    "and": "Part constraints with a comma, not with `and`.",
    "or": "Every constraint must hold, so there is no `or`. Solve once for each case.",
    "if": "A filter follows a `for` clause; put a choice of values in brackets.",
    "subject": "These words stand once; part constraints with a comma.",
}

# The tokens of a constraint that was given apart from the formula, after its name or None.
Part = tuple[str | None, list[Token]]


class StatementParser(ExpressionParser):
    def __init__(
        self, text: str, tokens: list[Token], known: Collection[str], apart: list[Part] | None
    ) -> None:
        self.known, self.is_problem, self.apart = known, apart is not None, apart or []
        pairs = pairwise(chain(tokens, *(own for _, own in self.apart)))
        alone = (a.text for a, b in pairs if a.kind == "name" and b.kind != "(")
        super().__init__(text, tokens, (*known, *alone, *CONSTANTS))

    def formula(self) -> Formula:
        definitions: list[tuple[Syntax, Syntax]] = []
        goal = None
        self.skip(";", "\n")
        if self.next.kind == "end":
            raise SymoptError('The formula is empty. Give one such as "x**4 - x**2".')
        while True:
            goal = goal or self.goal()
            if self.next.kind == "subject":
                raise self.error("The objective is missing. To solve constraints alone, give 0.")
            name, head = self.left_side()
            self.deepest = 0
            value, response = self.expression(), None
            if name is None and self.take("~"):
                value, response = self.distribution() or self.expression(), value
            if self.next.kind == "," and self.tokens[self.at + 1].kind == "subject":
                self.at += 1
            if self.next.kind not in (*STATEMENT_ENDS, "subject"):
                raise self.unexpected("an operator")
            self.skip(";", "\n")
            if self.next.kind in ("end", "subject"):
                constraints = self.constraints()
                return self.checked(
                    Formula(self.text, tuple(definitions), value, head, response, goal, constraints)
                )
            if name is None:
                raise self.error(
                    "Every statement but the last must define a name, as in r = A @ x - b. "
                    + _ONE_OBJECTIVE
                )
            if head is None:
                definitions.append((name, value))
            else:
                self.define(name, head, value)

    def distribution(self) -> Syntax | None:
        """Normal(m, s) or its like, unless the name has another meaning in this formula."""
        word = self.next
        if word.kind != "name" or word.text in RESERVED or self.tokens[self.at + 1].kind != "(":
            return None
        from symopt.model.distributions import DISTRIBUTIONS

        self.at += 1
        known = None if word.text in self.functions else DISTRIBUTIONS.get(word.text.lower())
        is_taken = word.text in self.values or word.text in FUNCTIONS
        if not (known or is_taken or word.text in self.functions) and word.text[0].isupper():
            names = ", ".join(own.name for own in DISTRIBUTIONS.values())
            fault = unknown_function(word.text, self.functions)
            raise self.error(f"{fault} The distributions are: {names}.", word)
        if not known or (is_taken and not self.has_comma()):
            self.at -= 1
            return None
        tree = Syntax("distribution", word.position, known.name, self.arguments(self.argument))
        if self.next.kind not in (*STATEMENT_ENDS, "subject", ","):
            raise self.error("A distribution stands alone right of ~; a mixture is a Density(...).")
        return tree

    def goal(self) -> Syntax | None:
        word = self.next
        if word.kind != "name" or not _GOAL_WORD.fullmatch(word.text):
            return None
        following = self.tokens[self.at + 1]
        is_call = following.kind == "(" and word.text not in self.values
        if following.kind == "=" or not (following.spaced or is_call or following.kind in ":\n"):
            return None
        if not self.is_problem:
            raise self.error("Give the formula alone; for a maximum add --maximize.")
        self.at += 1
        self.skip(":", "\n")
        return Syntax("goal", word.position, word.text.lower().startswith("max"))

    def constraints(self) -> tuple[Relation, ...]:
        """Those that follow the objective, and then those that were given apart from it."""
        if self.next.kind == "subject" and not self.is_problem:
            raise self.error(
                "Only bounds are taken here, as in --bounds x=1:. Constraints are for solve."
            )
        found = self.relations(None) if self.next.kind == "subject" else []
        for name, tokens in self.apart:
            self.tokens, self.at = tokens, 0
            found += self.relations(name)
        return tuple(found)

    def relations(self, name: str | None) -> list[Relation]:
        self.take("subject")
        found: list[Relation] = []
        while True:
            self.skip(",", ";", "\n")
            if self.next.kind == "end" and found:
                return found
            if self.next.kind == "end":
                raise self.error("A constraint is missing here, such as x + y <= 1.")
            if found and name is not None:
                raise self.error(f"The name {name!r} stands for one constraint; this is a second.")
            found.append(self.relation(name))

    def relation(self, name: str | None) -> Relation:
        first = self.next
        tree = self.generated(self.series("compare", (*COMPARISONS, "="), self.total))
        if self.next.kind not in (",", *STATEMENT_ENDS):
            advice = _AFTER_A_CONSTRAINT.get(self.next.kind)
            raise self.error(advice) if advice else self.unexpected("an operator")
        body = tree.children[0] if tree.kind == "generator" else tree
        if body.kind != "compare":
            raise self.error("A constraint needs ==, <= or >=, as in x + y <= 1.", first)
        self.check_chain(body.value)
        body = body._replace(kind="relation")
        is_loop = tree.kind == "generator"
        tree = tree._replace(children=(body, *tree.children[1:])) if is_loop else body
        text = _COMMENT.sub(r"\1", self.text[first.position : self.next.position])
        return Relation(" ".join(text.split()), name, tuple(body.operators), tree)

    def check_chain(self, operators: tuple[tuple[str, int], ...]) -> None:
        for place, (operator, position) in enumerate(operators):
            if operator == "!=":
                fault = "!= cannot be a constraint. Solve once with <= and once with >=."
            elif place > 1:
                fault = "A chain has at most three sides, as in 0 <= x <= 1. Split this one."
            elif place and (operator[0] == "=" or operator[0] != operators[0][0][0]):
                fault = "A chain must run one way, as in 0 <= x <= 1. Split this one."
            else:
                continue
            raise error_at(self.text, position, fault)

    def left_side(self) -> tuple[Syntax | None, tuple[Syntax, ...] | None]:
        """`name =` or `name(x, y) =`, if one comes next."""
        start = self.at
        name, head = self.take("name", "quoted"), None
        if name and self.take("("):
            names = []
            while parameter := self.take("name", "quoted"):
                names.append(Syntax("name", parameter.position, parameter.text))
                self.take(",")
            head = tuple(names)
            name = name if self.take(")") else None
        if name and self.take("="):
            return Syntax("name", name.position, name.text), head
        self.at = start
        return None, None

    def define(self, name: Syntax, head: tuple[Syntax, ...], body: Syntax) -> None:
        parameters = tuple(parameter.value for parameter in head)
        if len(set(parameters)) < len(parameters):
            raise self.error(f"{name.value} has a parameter twice.", name)
        size = sum(1 for _ in body.descendants())
        body = _with_parameters(body, parameters)
        self.functions[name.value] = OwnFunction(parameters, body, size, self.deepest)
        self.uncalled[name.value] = name.position

    def checked(self, formula: Formula) -> Formula:
        # Without a call, a function's name would quietly become a variable.
        only_functions = self.functions.keys() - self.known
        for tree in formula.descendants() if only_functions else ():
            if tree.kind == "name" and tree.value in only_functions:
                head = f"{tree.value}({', '.join(self.functions[tree.value].parameters)})"
                fault = f"{tree.value} is a function; after its definition, call it as {head}."
                raise self.error(fault, tree)
        # A head whose formula runs on to the next line would look like a function of one's own.
        for name, position in self.uncalled.items():
            if not self.applied:
                raise error_at(self.text, position, f"{name} is never called. {_ONE_OBJECTIVE}")
            self.doubts.append(f"{name} is never called; the objective is the last statement.")
        return formula._replace(doubts=tuple(dict.fromkeys(self.doubts)))


def _with_parameters(tree: Syntax, parameters: Collection[str]) -> Syntax:
    """Marked as such, they are not mistaken for the variables or data that have their names."""
    if tree.kind == "name" and tree.value in parameters:
        return tree._replace(kind="parameter")
    # The body of another function sees only its own.
    closed = tree.kind == "apply"
    rest = [_with_parameters(child, parameters) for child in tree.children[closed:]]
    return tree._replace(children=(*tree.children[:closed], *rest))
