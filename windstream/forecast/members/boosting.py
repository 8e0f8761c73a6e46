"""Boosted trees. LightGBM finds the splits for the headline lead, and the leaves are then fitted for every lead."""

import numpy as np

from windstream.farm import FloatArray
from windstream.forecast.arrays import Arrays
from windstream.forecast.examples import Examples, Situations
from windstream.forecast.members.base import Member
from windstream.forecast.models import forest

_DEEPEST = 7
_LEAF_PENALTY = 100.0


class Boosting(Member):
    refitted = True

    def predict(self, situations: Situations) -> FloatArray:
        return forest.predict(self.learned, situations.features)

    def fit(self, examples: Examples, rng: np.random.Generator) -> Arrays:
        import lightgbm  # only the refit worker needs it

        settings = self.setup.settings.boosting
        parameters = {
            "num_leaves": settings.leaves,
            "learning_rate": settings.learning_rate,
            "max_depth": _DEEPEST,
            "lambda_l2": _LEAF_PENALTY,
            "min_data_in_leaf": min(200, len(examples) // 20 + 1),
            "extra_trees": True,
            "feature_fraction": 0.4,
            "bagging_fraction": 0.5,
            "bagging_freq": 1,
            "max_bin": 63,
            "bin_construct_sample_cnt": 20_000,
            "boost_from_average": False,
            "feature_pre_filter": False,
            "seed": int(rng.integers(2**31)),
            "deterministic": True,
            "force_col_wise": True,
            "num_threads": 1,
            "verbosity": -1,
        }
        features = np.ascontiguousarray(examples.standard)
        table = lightgbm.Dataset(features, examples.change @ self.setup.headline_window)
        grown = lightgbm.train(parameters, table, settings.rounds).dump_model()["tree_info"]
        splits = forest.join([forest.from_lightgbm(tree["tree_structure"], self.setup.depth) for tree in grown])
        return forest.boost_leaves(splits, features, examples.change, settings.learning_rate, 2 * _LEAF_PENALTY)
