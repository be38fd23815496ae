"""How these kernels are compiled."""

from pathlib import Path

from sbound.compiling import Compiler

_HERE = Path(__file__).parent
compiled = Compiler([*sorted(_HERE.glob("*.py")), _HERE.parent / "tables.py"])
