"""Heinermann & Kramer's bags as printed: patterns of levels in, the level at one lead out."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from windstream.config.papers import PatternKnnSettings, PatternSvrSettings, PatternTreeSettings
from windstream.domain import FloatArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.members import bagging
from windstream.forecast.members.papers.pattern_models import PatternMember
from windstream.forecast.numerics import forest, kernel_machine, least_squares
from windstream.forecast.tables import Features, TrainingSet

_PAPER_RATING = np.float32(30)
"""The papers' sites are rated 30 MW. On that scale their C and γ mean here what they meant there.

Their σ is read as scikit-learn's γ.
"""
_MOST_RANDOM_NEIGHBOURS = 25
_DISTANCES_AT_ONCE = 1_000_000


class PatternBag(PatternMember):
    """The bag learns the focus. Each other lead is the linear function of it, and of the level, that fits."""

    settings: PatternTreeSettings | PatternSvrSettings | PatternKnnSettings

    @abstractmethod
    def _fit_one(self, inputs: FloatArray, target: FloatArray, draw: bagging.Draw) -> Arrays:
        """A bag of one."""

    @abstractmethod
    def _join(self, bags: list[Arrays], shares: FloatArray) -> Arrays: ...

    @abstractmethod
    def _predict(self, bag: Arrays, inputs: FloatArray) -> FloatArray:
        """From (…, inputs) to (…, 1)."""

    def fit_model(self, data: TrainingSet, rng: np.random.Generator) -> Arrays:
        inputs = _PAPER_RATING * self.pattern.levels(data)
        change = data.change[:, self.leads.focus, None]
        target = _PAPER_RATING * (data.column("level") + change[:, 0])
        share = (self._subspace or inputs.shape[1]) / inputs.shape[1]
        draws = [bagging.draw(inputs.shape, self.settings.rows, share, rng) for _ in range(self.settings.count)]
        if len(draws) == 1:  # a single model gains nothing from seeing a row twice
            draws = [replace(draws[0], rows=np.sort(rng.permutation(len(inputs))[: self.settings.rows]))]

        def fit_and_weigh(draw: bagging.Draw) -> tuple[Arrays, float]:
            bag = self._fit_one(inputs, target, draw)
            return bag, bagging.inverse_error(lambda rows: self._predict(bag, inputs[rows])[:, 0], target, draw)

        bags, weights = zip(*map(fit_and_weigh, draws), strict=True)
        bag = self._join(list(bags), (np.array(weights) / sum(weights)).astype(np.float32))
        sums = least_squares.accumulate({}, _profile_inputs(change, data), data.change, forgetting=0)
        return nest({"bag": bag}) | {"profile": least_squares.solve(sums, 1e-6, prior=np.eye(3, 1))}

    def predict_model(self, model: Arrays, features: Features) -> FloatArray:
        level = self._predict(part_of(model, "bag"), _PAPER_RATING * self.pattern.levels(features))
        change = level / _PAPER_RATING - features.column("level")[..., None]
        path: FloatArray = _profile_inputs(change, features) @ model["profile"]
        return path


def _profile_inputs(change: FloatArray, features: Features) -> FloatArray:
    return np.concatenate([change, features.column("level")[..., None], np.ones_like(change)], axis=-1)


class PatternTrees(PatternBag):
    """Unpruned CART."""

    settings: PatternTreeSettings

    def _fit_one(self, inputs: FloatArray, target: FloatArray, draw: bagging.Draw) -> Arrays:
        from sklearn.tree import DecisionTreeRegressor  # only the refit worker needs it

        rows, repeats = np.unique(draw.rows, return_counts=True)
        model = DecisionTreeRegressor(random_state=draw.seed)
        return forest.from_sklearn(model.fit(inputs[np.ix_(rows, draw.columns)], target[rows], repeats), draw.columns)

    def _join(self, bags: list[Arrays], shares: FloatArray) -> Arrays:
        return forest.join([tree | {"value": tree["value"] * share} for tree, share in zip(bags, shares, strict=True)])

    def _predict(self, bag: Arrays, inputs: FloatArray) -> FloatArray:
        return forest.predict(bag, inputs)


class PatternSvr(PatternBag):
    settings: PatternSvrSettings

    def _fit_one(self, inputs: FloatArray, target: FloatArray, draw: bagging.Draw) -> Arrays:
        from sklearn.svm import SVR  # only the refit worker needs it

        model = SVR(C=self.settings.c, gamma=self.settings.gamma, tol=0.05)
        model.fit(inputs[np.ix_(draw.rows, draw.columns)], target[draw.rows])
        return kernel_machine.from_sklearn(model, draw.columns, inputs.shape[1])

    def _join(self, bags: list[Arrays], shares: FloatArray) -> Arrays:
        return kernel_machine.average(bags, shares.tolist())

    def _predict(self, bag: Arrays, inputs: FloatArray) -> FloatArray:
        return kernel_machine.predict(bag, inputs)


class PatternKnn(PatternBag):
    """The plain mean of the k nearest by Euclidean distance. Each array's first axis is the bag's models."""

    settings: PatternKnnSettings

    def _fit_one(self, inputs: FloatArray, target: FloatArray, draw: bagging.Draw) -> Arrays:
        k = min(self.settings.neighbours or 1 + draw.seed % _MOST_RANDOM_NEIGHBOURS, len(draw.rows))
        kept = inputs[draw.rows] * np.isin(np.arange(inputs.shape[1]), draw.columns)
        # ‖x − v‖² ranks the kept rows v as ‖v‖² − 2 x·v does, which is one product.
        ranking = np.column_stack([-2 * kept, (kept**2).sum(axis=1)]).T.copy()
        return {"ranking": ranking[None], "target": target[None, draw.rows], "k": np.array([k])}

    def _join(self, bags: list[Arrays], shares: FloatArray) -> Arrays:
        joined = {name: np.concatenate([bag[name] for bag in bags]) for name in bags[0]}
        return joined | {"target": joined["target"] * shares[:, None]}

    def _predict(self, bag: Arrays, inputs: FloatArray) -> FloatArray:
        terms = np.concatenate([inputs, np.ones_like(inputs[..., :1])], axis=-1)
        total = np.zeros(inputs.shape[:-1], dtype=np.float32)
        step = max(1, _DISTANCES_AT_ONCE // (total[0].size * bag["target"].shape[1]))
        for ranking, target, k in zip(bag["ranking"], bag["target"], bag["k"].tolist(), strict=True):
            for start in range(0, len(terms), step):
                nearest = np.argpartition(terms[start : start + step] @ ranking, k - 1, axis=-1)[..., :k]
                total[start : start + step] += target[np.sort(nearest)].mean(axis=-1)
        return total[..., None]
