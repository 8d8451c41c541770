"""What the command line can choose."""

from dataclasses import dataclass

from suite.grids import SIZES


@dataclass(frozen=True)
class Options:
    sizes: tuple[int, ...] = SIZES
    quick: bool = False

    def count(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def tenfold(self) -> list[tuple[int, int]]:
        return [(size, 10 * size) for size in self.sizes if 10 * size in self.sizes]
