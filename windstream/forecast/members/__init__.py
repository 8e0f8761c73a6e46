"""The models of the ensemble, by the names that `forecast.members` takes."""

from windstream.config.forecast import MemberName
from windstream.forecast.members import pattern_bags, pattern_models
from windstream.forecast.members.base import Member
from windstream.forecast.members.boosting import Boosting
from windstream.forecast.members.knn import Knn
from windstream.forecast.members.linear import Linear
from windstream.forecast.members.network import Network
from windstream.forecast.members.ridge import Ridge
from windstream.forecast.members.svr import SvrBag
from windstream.forecast.members.trees import TreeBag
from windstream.forecast.members.weather_knn import WeatherKnn

MEMBERS: dict[MemberName, type[Member]] = {
    "knn": Knn,
    "trees": TreeBag,
    "svr": SvrBag,
    "linear": Linear,
    "ridge": Ridge,
    "boosting": Boosting,
    "network": Network,
    "pattern_trees": pattern_bags.PatternTrees,
    "pattern_svr": pattern_bags.PatternSvr,
    "pattern_knn": pattern_bags.PatternKnn,
    "weather_knn": WeatherKnn,
    "rbf": pattern_models.Rbf,
    "random_forest": pattern_models.RandomForest,
    "least_squares": pattern_models.LeastSquares,
    "linear_svr": pattern_models.LinearSvr,
    "elm": pattern_models.Elm,
    "feedforward": pattern_models.FeedForward,
    "elman": pattern_models.Elman,
    "layer_recurrent": pattern_models.LayerRecurrent,
}
