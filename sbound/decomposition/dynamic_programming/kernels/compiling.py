"""What the kernels share: how they are compiled, and how they allow for rounding."""

from pathlib import Path

from sbound.compiling import FLAG, REAL, WHOLE, Compiler, given

compiled = Compiler(sorted(Path(__file__).parent.glob("*.py")))

REALS, MATRIX, WHOLES = given(REAL, 1, "C"), given(REAL, 2, "C"), given(WHOLE, 1, "C")
__all__ = ["FLAG", "MATRIX", "REAL", "REALS", "WHOLE", "WHOLES", "compiled"]
