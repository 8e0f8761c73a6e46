"""The ways to make one forecast of the members', by the names that `forecast.combiner` takes."""

from windstream.forecast.combiners.base import Combiner
from windstream.forecast.combiners.blend import Blend
from windstream.forecast.combiners.gate import Gate, StackedGate
from windstream.forecast.combiners.mean import Mean
from windstream.forecast.combiners.stack import Stack

COMBINERS: dict[str, type[Combiner]] = {
    "blend": Blend,
    "mean": Mean,
    "stack": Stack,
    "gate": Gate,
    "stacked_gate": StackedGate,
}
