from subsetry._common.types import Array

__all__ = ["centred_products", "moments"]

def moments(x: Array, y: Array, weights: Array | None) -> tuple[list[bytes], list[int], int]: ...
def centred_products(
    x: Array, means: tuple[Array, Array], matrix: tuple[Array, Array], offset: tuple[float, float]
) -> Array: ...
