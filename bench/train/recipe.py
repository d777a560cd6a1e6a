"""Recipes: the sizes of a classifier and the way it is trained."""

from dataclasses import dataclass

from bench.errors import InputError

# Each kernel weighs a cell's own state and those at its N, E, S and W ports.
KERNELS = {
    "identity": (1, 0, 0, 0, 0),
    "gradient-x": (0, 0, 1, 0, -1),
    "gradient-y": (0, -1, 0, 1, 0),
    "von-neumann": (0, 1, 1, 1, 1),
    "north": (0, 1, 0, 0, 0),
    "east": (0, 0, 1, 0, 0),
    "south": (0, 0, 0, 1, 0),
    "west": (0, 0, 0, 0, 1),
}
LOSSES = ("cross-entropy", "mse")
LIMITS = {
    "channels": (2, 64),
    "hidden": (1, 1024),
    "head_channels": (0, 64),
    "min_steps": (1, 100),
    "max_steps": (1, 100),
    "loss_steps": (1, 100),
    "iterations": (1, 1_000_000),
    "batch": (1, 512),
    "pool": (1, 5120),
    "fresh": (0.0, 1.0),
    "replacement": (0.0, 1.0),
    "min_dropout": (0.0, 1.0),
    "max_dropout": (0.0, 1.0),
    "noise": (0.0, 1.0),
    "learning_rate": (0.0, 1.0),
}


@dataclass(frozen=True)
class Recipe:
    """The defaults are the default recipe. docs/training.md sets it beside the paper's."""

    channels: int = 8
    hidden: int = 96
    kernels: tuple[str, ...] = ("identity", "north", "east", "south", "west")
    head_channels: int = 64  # The head reads at most this many; 0 means that there is no head.
    clamp: bool = True
    loss: str = "cross-entropy"
    merge_twins: bool = True  # Train classes of the same shape towards the first of them.
    min_steps: int = 10
    max_steps: int = 24
    loss_steps: int = 8  # How many of the last steps the loss looks at.
    iterations: int = 4000
    batch: int = 32
    pool: int = 256
    fresh: float = 0.2  # The share of a batch that starts from the initial state.
    replacement: float = 0.3  # The share that changes shape, as far as the fresh ones leave room.
    min_dropout: float = 0.0
    max_dropout: float = 0.5
    noise: float = 0.02
    learning_rate: float = 1e-2
    schedule: bool = True  # Warm the learning rate up, then let it decay.

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name)
            if type(value) not in (int, type(low)) or not low <= value <= high:
                raise InputError(f"{name} must be from {low:,} to {high:,}, not {value!r}")
        for less, more in (
            ("min_steps", "max_steps"),
            ("min_dropout", "max_dropout"),
            ("batch", "pool"),
        ):
            if getattr(self, less) > getattr(self, more):
                raise InputError(f"{less} must not be more than {more}")
        if not self.kernels or len(KERNELS.keys() & self.kernels) != len(self.kernels):
            raise InputError(f"the kernels must be some of {','.join(KERNELS)}, each at most once")
        if self.loss not in LOSSES:
            raise InputError(f"the loss must be {' or '.join(LOSSES)}, not {self.loss!r}")


RECIPES = {
    "default": Recipe(),
    # The paper leaves out iterations, learning rate, dropout rate and the share of fresh seeds.
    "paper": Recipe(
        channels=14,
        hidden=120,
        kernels=("identity", "gradient-x", "gradient-y"),
        head_channels=10,
        clamp=False,
        loss="mse",
        merge_twins=False,
        max_steps=40,
        loss_steps=1,
        iterations=2000,
        batch=512,
        pool=5120,
        fresh=0.1,
        replacement=0.1,
        min_dropout=0.5,
        learning_rate=3e-3,
        schedule=False,
    ),
}
