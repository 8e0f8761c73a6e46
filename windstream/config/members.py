"""The ensemble's members and combiners by name, and `[forecast.<member>]`: their settings."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from windstream.config.section import ConfigPath, Section

MEMBERS = {
    "knn": "knn:Knn",
    "trees": "trees:TreeBag",
    "svr": "svr:SvrBag",
    "linear": "linear:Linear",
    "ridge": "ridge:Ridge",
    "boosting": "boosting:Boosting",
    "network": "network:Network",
    "pretrained": "pretrained:Pretrained",
    "pattern_trees": "papers.pattern_bags:PatternTrees",
    "pattern_svr": "papers.pattern_bags:PatternSvr",
    "pattern_knn": "papers.pattern_bags:PatternKnn",
    "weather_knn": "papers.weather_knn:WeatherKnn",
    "rbf": "papers.pattern_models:Rbf",
    "random_forest": "papers.pattern_models:RandomForest",
    "least_squares": "papers.pattern_models:LeastSquares",
    "linear_svr": "papers.pattern_models:LinearSvr",
    "elm": "papers.pattern_models:Elm",
    "feedforward": "papers.pattern_models:FeedForward",
    "elman": "papers.pattern_models:Elman",
    "layer_recurrent": "papers.pattern_models:LayerRecurrent",
}
"""Each one's `module:Class` in `windstream.forecast.members`. Only those in use are imported."""
COMBINERS = {
    "blend": "combiners:Blend",
    "mean": "combiners:Combiner",
    "stack": "papers.stack:Stack",
    "gate": "papers.gate:Gate",
    "stacked_gate": "papers.gate:StackedGate",
}

if TYPE_CHECKING:
    MemberName = str
    CombinerName = str
else:
    MemberName = Literal[tuple(MEMBERS)]
    CombinerName = Literal[tuple(COMBINERS)]


class KnnWeights(Section):
    """What each factor counts for in the distance between two cases."""

    level: float = Field(10, ge=0, le=10_000)
    """The share of rated power that the wind allows."""
    lag_1: float = Field(5, ge=0, le=10_000)
    """Its last change."""
    average_6: float = Field(10, ge=0, le=10_000)
    """How far it lies from its average of about an hour."""
    offset_12: float = Field(20, ge=0, le=10_000)
    """How its offset from the farm compares with the last two hours'."""
    to_wake: float = Field(25, ge=0, le=10_000)
    """How that offset compares with the usual one for the wind direction."""
    curve_at_average: float = Field(25, ge=0, le=10_000)
    """How far it lies from the power curve at the average wind speed of half an hour."""
    highest: float = Field(5, ge=0, le=10_000)
    """How far it lies below the farm's highest."""
    highest_change: float = Field(6, ge=0, le=10_000)
    """By how much the farm's sharpest rise exceeds its mean change."""
    share_rising: float = Field(1, ge=0, le=10_000)
    """The share of turbines that rose, less the share that fell."""
    zone_forecast: float = Field(40, ge=0, le=10_000)
    """The change that a linear model of the farm's zones expects."""
    hour: float = Field(0.03, ge=0, le=10_000)
    """The hour of the day, as a cycle."""
    day_of_year: float = Field(0.001, ge=0, le=10_000)
    """The day of the year, as a cycle."""


class KnnSettings(Section):
    neighbours: int = Field(200, ge=1, le=10**6)
    """k: how many past cases are averaged."""
    capacity: int = Field(20_000, ge=1, le=10**9)
    """How many instances are kept. The oldest leave first."""
    max_age_days: float = Field(400, gt=0, le=10**6)
    """The age at which an instance leaves."""
    weights: KnnWeights = KnnWeights()


class TreeSettings(Section):
    count: int = Field(12, ge=1, le=10_000)
    """How many trees the bag holds."""
    rows: int = Field(32_000, ge=10, le=10**9)
    """How many training rows each tree is fitted on."""
    feature_share: float = Field(0.5, gt=0, le=1)
    """The share of the features that each tree sees."""
    leaf_rows: int = Field(20, ge=1, le=10**9)
    """The fewest training rows in a leaf."""


class SvrSettings(Section):
    count: int = Field(4, ge=1, le=10_000)
    """How many SVRs the bag holds."""
    rows: int = Field(2000, ge=10, le=10**9)
    """How many training rows each SVR is fitted on."""
    feature_share: float = Field(1, gt=0, le=1)
    """The share of the features that each SVR sees."""
    c: float = Field(0.7, gt=0)
    """C: the price of an error beyond the tube."""
    epsilon: float = Field(0.5, ge=0)
    """ε: the tube's half width, in standard deviations of the target."""
    gamma: float = Field(0.1, gt=0)
    """γ of the RBF kernel on standardised features, times the number of features."""


class BoostingSettings(Section):
    rounds: int = Field(200, ge=1, le=100_000)
    """How many trees are boosted."""
    leaves: int = Field(31, ge=2, le=100_000)
    """The most leaves in a tree."""
    learning_rate: float = Field(0.04, gt=0, le=1)
    """The share of each tree's correction that is applied."""


class NetworkSettings(Section):
    count: int = Field(4, ge=1, le=10_000)
    """How many networks are averaged. A refit replaces the older half."""
    hidden: tuple[Annotated[int, Field(ge=1, le=10_000)], ...] = Field((96, 32), min_length=1)
    """The width of each hidden layer."""


class PretrainedSettings(Section):
    file: ConfigPath | None = None
    """A model from `benchmarks/pretrain.py`, in place of the shipped one."""
