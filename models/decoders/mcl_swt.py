"""A sliding-window transformer with a mirror contrastive loss (Mao et al. 2025)."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from ..data.dataset import Dataset
from ..data.filter_design import ChainSpec
from .layers import FILTERS, Embedding, LogPower, thinning
from .mirror import Mirror, find_mirror
from .network_training import Body, Trainer
from .recipe import Recipe, TrainingJob

SPAN, HEADS = 8, 8  # tokens in an attention window; heads
MASKED = -1e4
_MARGIN, _BOUNDARY = 0.2, 1.2
_AMONG_ORIGINALS, _WITH_MIRRORS = 0.2, 0.3  # weights in the loss


class Block(nn.Module):
    """Attention inside windows of SPAN tokens, then an MLP; each has a norm and a residual.

    Shifted windows are padded at both ends and the padding is masked. That equals a masked cyclic
    shift, but never brings the oldest tokens next to the newest.
    """

    def __init__(self, tokens: int, shift: int) -> None:
        super().__init__()
        self._shift, self._tokens = shift, tokens
        self.norm = nn.LayerNorm(FILTERS)
        self.project = nn.Linear(FILTERS, 3 * FILTERS)
        self.merge = nn.Linear(FILTERS, FILTERS)
        self.by_distance = nn.Parameter(torch.zeros(2 * SPAN - 1, HEADS))
        self.mlp = nn.Sequential(
            nn.LayerNorm(FILTERS),
            nn.Linear(FILTERS, 4 * FILTERS),
            nn.GELU(),
            nn.Linear(4 * FILTERS, FILTERS),
        )
        distance = torch.arange(SPAN)[:, None] - torch.arange(SPAN) + SPAN - 1
        self.distances = nn.Buffer(torch.eye(2 * SPAN - 1)[distance], persistent=False)
        mask = nn.functional.pad(torch.zeros(tokens), (shift, shift), value=MASKED)
        self.mask = nn.Buffer(mask.view(-1, SPAN).T[:, None].contiguous(), persistent=False)

    def forward(self, tokens: Tensor) -> Tensor:
        """(windows, tokens, filters), and the same out."""
        tokens = tokens + self.merge(self._attend(self.norm(tokens)))
        result: Tensor = tokens + self.mlp(tokens)
        return result

    def _attend(self, tokens: Tensor) -> Tensor:
        shift, size = self._shift, FILTERS // HEADS
        spans = (self._tokens + 2 * shift) // SPAN
        padded = nn.functional.pad(tokens, (0, 0, shift, shift)) if shift else tokens
        # Thousands of 8 by 5 matrix products are slow. With heads and spans along the last axis,
        # they become a few long products of elements.
        projected = self.project(padded).reshape(-1, SPAN * 3 * FILTERS).T
        queries, keys, values = projected.reshape(SPAN, 3, size, -1).split(1, 1)
        scores = (queries * size**-0.5 * keys.transpose(0, 1)).sum(2)  # (query, key, the rest)
        scores = scores.view(SPAN, SPAN, HEADS, -1) + (self.distances @ self.by_distance)[..., None]
        if shift:
            scores = scores.view(SPAN, SPAN, -1, spans) + self.mask
        weights = scores.view(SPAN, SPAN, 1, -1).softmax(1)
        mixed: Tensor = (weights * values.transpose(0, 1)).sum(1)
        mixed = mixed.view(SPAN * FILTERS, -1).T.reshape(-1, spans * SPAN, FILTERS)
        return mixed[:, shift : shift + self._tokens]


class MclSwt(Body):
    """The paper's size is MclSwt((1, 3, 1120), 250, 2, mirror)."""

    def __init__(
        self,
        shape: tuple[int, int, int],
        rate_hz: float,
        classes: int,
        mirror: Mirror | None,
        *,
        stride: int = 1,
        mirror_loss: bool = True,
    ) -> None:
        super().__init__()
        self.mirrored, self._mirror_loss = mirror is not None, mirror_loss
        self.embedding = Embedding(shape, rate_hz, stride, SPAN)
        tokens = self.embedding.tokens
        self.blocks = nn.Sequential(Block(tokens, 0), Block(tokens, SPAN // 2))
        self.power = LogPower(tokens, rate_hz / stride)
        self.head = nn.Sequential(
            nn.Dropout(0.5),
            nn.Linear(self.power.features, FILTERS),
            nn.GELU(),
            nn.Dropout(0.5),
            nn.Linear(FILTERS, classes),
        )
        if mirror:
            self.swap_channels = nn.Buffer(
                torch.eye(shape[1])[[*mirror.channels]], persistent=False
            )
            self.swap_classes = nn.Buffer(torch.eye(classes)[[*mirror.classes]], persistent=False)

    def features(self, windows: Tensor) -> Tensor:
        tokens = self.blocks(self.embedding(windows).transpose(1, 2).contiguous())
        features: Tensor = self.power(tokens.transpose(1, 2))
        return features

    def scores(self, windows: Tensor) -> Tensor:
        scores: Tensor = self.head(self.features(windows))
        return scores

    def forward(self, windows: Tensor) -> Tensor:
        if not self.mirrored:
            return self.scores(windows).softmax(1)
        own, mirrored = self.scores(self._with_mirrors(windows)).softmax(1).chunk(2)
        return (own + mirrored @ self.swap_classes) / 2

    def loss(self, windows: Tensor, labels: Tensor) -> Tensor:
        count = len(windows)
        if self.mirrored:
            windows = self._with_mirrors(windows)
            labels = torch.cat((labels, self.swap_classes.argmax(1)[labels]))
        features = self.features(windows)
        loss = nn.functional.cross_entropy(self.head(features), labels)
        if not self._mirror_loss:
            return loss
        pairs = pair_losses(features, labels)[:, :count]
        loss = loss + _AMONG_ORIGINALS * pairs[:count].mean()
        return loss + _WITH_MIRRORS * pairs[count:].mean() if self.mirrored else loss

    def _with_mirrors(self, windows: Tensor) -> Tensor:
        return torch.cat((windows, self.swap_channels @ windows))


def pair_losses(features: Tensor, labels: Tensor) -> Tensor:
    """(trials, trials): equal labels are drawn inside the boundary, others pushed beyond it."""
    units = nn.functional.normalize(features)
    distances = (2 - 2 * units @ units.T).clamp(min=1e-6).sqrt()
    signs = torch.where(labels[:, None] == labels, 1.0, -1.0)
    return (_MARGIN + signs * (distances - _BOUNDARY)).relu()


def build(dataset: Dataset, job: TrainingJob) -> MclSwt:
    chain, names = dataset.chain, dataset.classes.names
    return MclSwt(
        chain.window_shape,
        chain.rate_hz,
        len(names),
        find_mirror(chain.channels, names),
        stride=thinning(chain.rate_hz) if job.settings["tokens"] == "thinned" else 1,
        mirror_loss=job.settings["mirror-loss"] == "on",
    )


def hop_samples(settings: Mapping[str, str]) -> int:
    """Only the full model streams.

    With thinned tokens a span lasts several ticks, and decisions would have to wait for it.
    """
    return SPAN if settings["tokens"] == "all" else 1


TRAINER = Trainer(build, steps=150, batch=16)
RECIPE = Recipe(
    TRAINER.fit,
    # The paper's 4 s of standardisation would cancel much of a movement that lasts as long.
    rhythms=ChainSpec(((4, 38),), window_s=2.0, order=3, standardise_s=30.0),
    slow_wave=ChainSpec(((0.05, 10),), window_s=2.0, standardise_s=30.0),
    settings={"mirror-loss": ("on", "off"), "tokens": ("thinned", "all")},
    pretrain=TRAINER.pretrain,
    recentre=TRAINER.recentre,
    folds=3,
    hop_samples=hop_samples,
)
