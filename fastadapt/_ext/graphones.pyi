from fastadapt.support.arrays import Array

PHONE_BITS: int
MOST_PHONES: int

def align_letters(
    letters: Array, spelled: Array, phones: Array, spoken: Array, width: int, passes: int, step: int
) -> Array:
    """Give each of the int32 `letters` (n,) up to `width` of its word's int16 `phones`, learning from every
    `step`th word. `spelled` and `spoken` (words, 2) int64 are each word's range in the two.

    Returns (n,) int64 graphones: MOST_PHONES fields of PHONE_BITS that hold phone + 1, the first phone lowest,
    and the letter above them. Letters outside the words, or in one that cannot be aligned, get 0.
    """
