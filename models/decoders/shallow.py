"""ShallowConvNet: learned band-pass and spatial filters, log power, and a dense layer."""

from torch import Tensor, nn

from ..data.dataset import Dataset
from .layers import Embedding, LogPower, thinning
from .network_training import Body, Trainer, broadband_recipe
from .recipe import TrainingJob


class Shallow(Body):
    def __init__(self, shape: tuple[int, int, int], rate_hz: float, classes: int) -> None:
        super().__init__()
        stride = thinning(rate_hz)
        embedding = Embedding(shape, rate_hz, stride)
        power = LogPower(embedding.tokens, rate_hz / stride)
        self.layers = nn.Sequential(
            embedding, power, nn.Dropout(0.5), nn.Linear(power.features, classes)
        )

    def scores(self, windows: Tensor) -> Tensor:
        scores: Tensor = self.layers(windows)
        return scores


def build(dataset: Dataset, job: TrainingJob) -> Shallow:
    return Shallow(dataset.chain.window_shape, dataset.chain.rate_hz, len(dataset.classes.names))


TRAINER = Trainer(build, steps=300)
RECIPE = broadband_recipe(TRAINER)
