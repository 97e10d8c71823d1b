"""What a kind of problem provides: a validated `Problem`, and the `System` that it builds for the engine."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, model_validator

from sdp.answer import Answer
from sdp.engine.process import Floats, Process
from sdp.errors import InputError
from sdp.schema import Name, NonNegative, Schema, later
from sdp.uncertainty.draws import Draws
from sdp.uncertainty.schema import Uncertainty

if TYPE_CHECKING:
    from sdp.uncertainty.numbers import Numbers

State = Any
"""A state in its kind's own terms, as plain JSON data: counts by name, one name, a number."""


class Candidate(Schema):
    """One of the competing models of how the system behaves."""

    name: Name
    weight: NonNegative = Field(1.0, description="Belief in this model. Weights are scaled to sum to 1.")
    hypotheses: dict[Name, Name] = Field({}, description="This model's side of each open question.")


@dataclass(frozen=True)
class Scope:
    """What to solve, and how. `state` in `year` is the start; it has been through `Problem.read_state`."""

    state: State
    year: int = 1
    states: Literal["all", "reachable"] = "all"
    method: Literal["exact", "approximate"] | None = None
    representation: Literal["factored", "tensor"] = "factored"
    improve: bool = True
    time: float | None = None
    """Seconds after which a solver that can stop early gives the best answer so far."""


@dataclass(frozen=True)
class Measure:
    """The objective in plain words. With a `risk`, the engine's loss is that chance; without, it is minus the value."""

    value: str
    risk: str | None = None
    cost: str | None = None
    """What minus the value is, such as "cost". Words then speak of that, and `value` reads "minus the ..."."""


class System(ABC):
    """A process for the engine, with the names that its states and actions have for users."""

    process: Process
    actions: Sequence[str]
    idle: str | None = None
    """The action that does nothing, if there is one."""

    @abstractmethod
    def locate(self, state: State, year: int) -> int | None:
        """The state's index among that year's states, or None if the scope left it out."""

    @abstractmethod
    def columns(self, year: int) -> dict[str, NDArray[Any]]:
        """That year's states as table columns, each (S,). Years run to horizon + 1."""

    def baseline(self, state: State, year: int) -> Floats | None:
        """(M,) the loss of never acting, from a kind whose process cannot show that by taking `idle` every year."""
        return None

    def explain(self, answer: Answer) -> Answer:
        """Add this kind's own notes and details to an answer."""
        return answer


Model = System  # its name in kinds that were written for release 52050df


@dataclass(frozen=True)
class Drawn:
    """Where an expanded problem came from. Its model m * D + d is model m of `origin` at draw d."""

    origin: "Problem"
    draws: Draws
    variants: Sequence["Problem"]
    """The problem at each draw."""


class Problem(Schema):
    """A decision problem. Each kind narrows `kind` and `models`, and adds its own fields."""

    kind: str
    version: Literal[1] = Field(1, description="The version of the problem format.")
    title: str = Field("", max_length=200)
    description: str = Field("", max_length=10_000)
    horizon: int | None
    models: Sequence[Candidate]
    uncertainty: Uncertainty | None = later(None, "Numbers that are fixed but unknown.")

    uncertain_parts: ClassVar[tuple[str, ...]] = ("models",)
    """The keys that may hold uncertain numbers. A kind must read any but the models through `variant`."""
    usual_draws: ClassVar[int] = 256
    most_rows: ClassVar[int] = 1_000_000
    """A table of more draws than this is sampled."""
    solves_together: ClassVar[bool] = False
    """Whether problems that differ only in their models may be solved exactly as one, with no figure changed."""
    _drawn: Drawn | None = PrivateAttr(None)

    @classmethod
    def parse(cls, data: object, where: str = "", context: Mapping[str, Any] | None = None) -> Self:
        problem = super().parse(data, where, context)
        if problem.uncertainty:
            problem.numbers().check()
        return problem

    @model_validator(mode="after")
    def _check_models(self) -> Self:
        if not self.models:
            raise InputError("models", "is empty", "Give at least one model")
        name, count = Counter(model.name for model in self.models).most_common(1)[0]
        if count > 1:
            raise InputError("models.name", f'"{name}" names {count} models', "Give each model a name of its own")
        unweighted = [model.name for model in self.models if "weight" not in model.model_fields_set]
        if 0 < len(unweighted) < len(self.models):
            raise InputError("models.weight", f'is missing for "{unweighted[0]}"', "Give every model a weight, or none")
        if not any(model.weight for model in self.models):
            raise InputError("models.weight", "all weights are zero", "Give at least one model a weight above zero")
        return self

    @property
    def weights(self) -> Floats:
        """(M,) scaled to sum to 1."""
        weights = np.array([model.weight for model in self.models])
        weights /= weights.max()  # so that the sum cannot overflow
        weights /= weights.sum()
        return weights

    @property
    def draw_count(self) -> int:
        """How many draws of the uncertain numbers each model is solved at."""
        return self.uncertainty.count(self.usual_draws, self.most_rows) if self.uncertainty else 1

    @property
    def drawn(self) -> Drawn | None:
        """Set on a problem that `expanded` made."""
        return self._drawn

    def numbers(self) -> "Numbers":
        """The uncertain numbers."""
        from sdp.uncertainty.numbers import Numbers

        document = self.document()
        vary = partial(self.varied, document)
        return Numbers(self.uncertainty or Uncertainty.parse({}), document, self.uncertain_parts, vary)

    def varied(self, document: dict[str, Any], changes: Mapping[Any, float]) -> Self:
        """This problem with no uncertainty, and with new values at some places in its `document`."""
        from sdp.fields import apply

        changed = apply(document, changes)
        return self.revised(**{place[0]: changed[place[0]] for place in changes}, uncertainty=None)

    def expanded(self, draws: Draws) -> Self:
        """This problem with a model for each of its models at each draw. They keep their names."""
        variants = self.numbers().variants(draws.cells)
        models = [
            variant.models[index].model_copy(update={"weight": weight * share})
            for index, weight in enumerate(self.weights.tolist())
            for variant, share in zip(variants, draws.weights.tolist(), strict=True)
        ]
        expanded = self.model_copy(update={"models": models, "uncertainty": None})
        expanded._drawn = Drawn(self, draws, variants)
        return expanded

    def variant(self, model: int) -> Self:
        """The problem whose numbers, outside its models, hold under one model."""
        return self if self._drawn is None else cast(Self, self._drawn.variants[model % len(self._drawn.variants)])

    @property
    @abstractmethod
    def measure(self) -> Measure:
        """What the value and the risk mean."""

    def scores(self, loss: float) -> dict[str, Any]:
        """One of the engine's losses as a value, and as a risk if it is one."""
        if self.measure.risk is None:
            return {"value": 0 - float(loss)}
        risk = min(float(loss), 1.0)
        return {"value": 1 - risk, "risk": risk}

    @abstractmethod
    def read_state(self, given: object = None) -> State:
        """Check a state that a user gave as data or as text. None is the problem's own."""

    @abstractmethod
    def memory(self, scope: Scope) -> float:
        """An estimate of the peak bytes of solving `scope`, made quickly and without taking them."""

    @abstractmethod
    def build(self, scope: Scope) -> System:
        """The system for `scope`. It may cover more states than were asked for. Heavy arrays are best left lazy."""

    def widened(self, scope: Scope) -> Scope:
        """The scope of every state, which covers the start of `scope` too."""
        return replace(scope, year=1, states="all")

    def advice(self, action: str) -> str:
        """The action in plain words, starting in lower case."""
        return action

    def solver(self, scope: Scope) -> Any:
        """The kind's own subclass of `Solution`. With None, whoever solves it chooses."""

    def dynamics(self) -> Any:
        """The kind's own `Dynamics`, if it cannot, or need not, list its states."""

    def sections(self, answer: Answer) -> Any:
        """The kind's own paragraphs and tables for an answer. With None, whoever shows it chooses."""

    def row_state(self, columns: Mapping[str, NDArray[Any]], row: int) -> State:
        """The state in one row of `System.columns`."""
        fields = {name: column[row : row + 1].tolist()[0] for name, column in columns.items()}
        return self.read_state(fields if len(fields) > 1 else next(iter(fields.values())))

    def read_year(self, given: object) -> int:
        """Check a decision year that a user gave."""
        text = str(given).strip().removesuffix(".0")
        year = int(text) if text.isdecimal() and len(text) < 10 else 0
        if year < 1 or (self.horizon is not None and year > self.horizon):
            span = "from 1 up" if self.horizon is None else f"from 1 to the horizon, {self.horizon}"
            raise InputError("year", f"{text[:20]} is not a decision year", f"Give a whole number {span}")
        return year

    def document(self) -> dict[str, Any]:
        """The problem as JSON data that loads again as the same problem."""
        return self.model_dump(mode="json", by_alias=True)

    def revised(self, **changes: object) -> Self:
        """A copy with some top-level fields changed, checked again."""
        return self.parse({**dict(self), **changes})

    def reweighted(self, weights: Sequence[float] | Floats) -> Self:
        """A copy with new model weights."""
        pairs = zip(self.models, weights, strict=True)
        models = [model.model_copy(update={"weight": float(weight)}) for model, weight in pairs]
        return self.model_copy(update={"models": models}) if self._drawn else self.revised(models=models)


def state_fields(given: object, example: str) -> Mapping[str, Any]:
    """A state given as a mapping, or as text like `example`: "I=2,N=0"."""
    if isinstance(given, Mapping):
        return given
    pairs = [part.partition("=") for part in str(given).replace(";", ",").split(",") if part.strip()]
    fields = {key.strip(): value.strip() for key, _, value in pairs}
    if not pairs or not all(equals for _, equals, _ in pairs):
        raise InputError("state", f"cannot read {str(given)[:60]!r}", f"Write it like {example}")
    if len(fields) < len(pairs):
        raise InputError("state", f"{str(given)[:60]!r} gives a name twice", f"Give each once, like {example}")
    return fields
