"""Bad input, and proofs that fail."""

from moment_relax.checker.flaws import Flaw, require

__all__ = ["Flaw", "InputError", "printable", "require"]


def printable(text: str) -> str:
    """With escapes for whatever could steer a terminal. Names and paths come from users and their files."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


class InputError(ValueError):
    """The input cannot be used; the message names the cause and the place."""

    def __str__(self) -> str:
        return "\n".join(map(printable, super().__str__().split("\n")))
