"""summary.png: the state beside the energy, the averages and the step size."""

from matplotlib.figure import Figure

from fe_ll.protocols import Table
from fe_ll.results.pictures import history, state
from fe_ll.results.pictures.style import Frame, dimension_of, new_figure


def draw(snapshot: Frame, table: Table, has_mesh: bool = False) -> Figure:
    # Fixed places: automatic layout draws everything twice.
    figure = new_figure(12, 6.4)
    state.draw(figure, (0.0, 0.0, 0.56, 1.0), snapshot, has_mesh=has_mesh)
    for k, panel in enumerate(history.Panels(table, dimension_of(snapshot)).headline()):
        axes = figure.add_axes((0.645, 0.725 - 0.322 * k, 0.335, 0.235))
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 4))
        panel(axes)
    return figure
