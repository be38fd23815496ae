"""The registry of methods. `bound`, `info`, the command line and `auto` find them here and nowhere else."""

from collections.abc import Callable

from sbound.core.method import BareMethod, Method, as_method
from sbound.methods.extensive import Extensive
from sbound.methods.grid import Grid
from sbound.methods.groups import Groups
from sbound.methods.nested.methods import Cuts, Efv, Sddip
from sbound.methods.prices.method import Prices
from sbound.methods.saa.method import Saa
from sbound.methods.sddp.method import Sddp
from sbound.methods.sequential.method import Sequential

REGISTRY: dict[str, Callable[..., BareMethod]] = {
    kind.name: kind for kind in (Groups, Cuts, Efv, Sddp, Sddip, Prices, Grid, Sequential, Saa, Extensive)
}
"""Each method's class by its name, in the order in which they are listed to users."""


def register(kind: type[Method]) -> None:
    """Add a method from outside the package, whose options must all have defaults."""
    REGISTRY[kind.name] = kind


def registered_methods() -> list[Method]:
    """Every method, with its default options."""
    return [as_method(kind()) for kind in REGISTRY.values()]
