"""The models of the ensemble, by the names that `forecast.members` takes."""

from windstream.config.forecast import MemberName
from windstream.forecast.members.base import Member
from windstream.forecast.members.boosting import Boosting
from windstream.forecast.members.knn import Knn
from windstream.forecast.members.linear import Linear
from windstream.forecast.members.network import Network
from windstream.forecast.members.ridge import Ridge
from windstream.forecast.members.svr import SvrBag
from windstream.forecast.members.trees import TreeBag

MEMBERS: dict[MemberName, type[Member]] = {
    "knn": Knn,
    "trees": TreeBag,
    "svr": SvrBag,
    "linear": Linear,
    "ridge": Ridge,
    "boosting": Boosting,
    "network": Network,
}
