"""What the page asks of each of its steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from vcapp.studio.settings import Settings

if TYPE_CHECKING:
    from vcapp.studio.views.page import Page


class Step(ABC):
    """One tab. After each change it is asked to ``sync``, then ``gather``, then ``draw``."""

    title: ClassVar[str]
    #: What the page says while ``gather`` runs.
    doing: ClassVar[str] = "Fitting the model"
    layout: Any
    #: The part of the layout that ``draw`` fills, and that is hidden if ``gather`` fails.
    results: Any

    def __init__(self, page: "Page") -> None:
        self.page, self.session, self.workbench = page, page.session, page.session.workbench

    @abstractmethod
    def sync(self, settings: Settings) -> None:
        """Set the controls to the settings. This is quick, and cannot fail."""

    @abstractmethod
    def gather(self, settings: Settings) -> Any:
        """Compute what is to be shown. This runs in a worker, and must touch no Bokeh model."""

    @abstractmethod
    def draw(self, gathered: Any) -> None:
        """Show it."""

    def watch(self, control: Any, react: Callable[[Any], object], attribute: str = "value") -> Any:
        """Call ``react`` with the new value when the user, not ``sync``, changes a control."""
        control.on_change(attribute, lambda attr, old, new: self.page.syncing or react(new))
        return control
