"""The widgets of the explore notebook: choose files, then click on the map."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets
from ipympl.backend_nbagg import Canvas, FigureManager

from firnline.api.loading import load_points
from firnline.api.wording import described_source, listed
from firnline.change.point_query import Place, look_at
from firnline.errors import InputError
from firnline.numerics.tiles import Tiled
from firnline.plot.point_query import coverage_maps, place_charts
from firnline.plot.style import to_png
from firnline.projection import to_lonlat, to_xy
from firnline.report.assignments import parse_assignments
from firnline.report.catalogue import find_notebook, require_known


class Explorer(widgets.VBox):
    """Starts on `points` at `place`. `parameters` are the notebook's, and apply to the files chosen here too."""

    def __init__(self, points: Tiled, place: Place, parameters: Mapping[str, Any]) -> None:
        self.points = points
        self.place = place
        self._parameters = parameters

        wide = {"layout": {"width": "95%"}}
        narrow = {"layout": {"width": "190px"}}
        self.folder = widgets.Text(str(Path.cwd()), description="Folder", continuous_update=False, **wide)
        self.files = widgets.SelectMultiple(description="Files", rows=6, **wide)
        hint = "Only if needed, one a line: crs=EPSG:3031"
        self.options = widgets.Textarea(description="Parameters", placeholder=hint, rows=3, **wide)
        self.load = widgets.Button(description="Load", tooltip="The chosen files, or all in the folder")
        self.lon = widgets.FloatText(description="Longitude", **narrow)
        self.lat = widgets.FloatText(description="Latitude", **narrow)
        self.radius = widgets.FloatText(place.radius / 1000, description="Radius (km)", **narrow)
        self.show = widgets.Button(description="Show")
        self.data_text = widgets.HTML()
        self.place_text = widgets.HTML()
        self.maps = widgets.Box()
        self.charts = widgets.Image(format="png", width=900)
        choose = [self.folder, self.files, self.options, self.load, self.data_text]
        pick = widgets.HBox([self.lon, self.lat, self.radius, self.show])
        super().__init__([*choose, self.maps, pick, self.place_text, self.charts])

        self.folder.observe(self._list_folder, "value")
        self.load.on_click(self._load)
        self.show.on_click(self._show_typed_place)
        self._list_folder()
        self._draw_maps()
        self._draw_place()

    def _list_folder(self, _: Any = None) -> None:
        folder = Path(self.folder.value).expanduser()
        self.files.options = sorted(f"{path.name}/" if path.is_dir() else path.name for path in folder.glob("[!.]*"))

    def _load(self, _: Any) -> None:
        with _working(self.data_text):
            typed = parse_assignments([line for line in self.options.value.splitlines() if line.strip()])
            notebook = find_notebook("explore")
            require_known(typed, [notebook])
            inputs = [str(Path(self.folder.value).expanduser() / name) for name in self.files.value or [""]]
            loaded = load_points({**self._parameters, **notebook.checked(typed), "inputs": inputs})
            self.points = loaded.points
            self._draw_maps()
            left_out = f"Left out: {listed(loaded.dropped)}." if loaded.dropped else ""
            self.data_text.value = "<br>".join(
                map(escape, [described_source(self.points.source), left_out, *loaded.warnings])
            )
            self._pick(*self.points.centre())

    def _draw_maps(self) -> None:
        figure, self._circles = coverage_maps(self.points.thinned(50_000), self.place)
        self.canvas = canvas = Canvas(figure)
        FigureManager(canvas, 0)
        canvas.header_visible = canvas.footer_visible = False
        canvas.mpl_connect("button_press_event", self._click)
        self.maps.children = [widgets.Box([canvas])]  # a canvas leaves the page only with the box that holds it

    def _show_typed_place(self, _: Any) -> None:
        x, y = to_xy(self.lon.value, self.lat.value, self.points.source.crs)
        self._pick(x, y)

    def _click(self, event: Any) -> None:
        if event.inaxes in [circle.axes for circle in self._circles] and not event.canvas.toolbar.mode:
            self._pick(event.xdata, event.ydata)

    def _pick(self, x: Any, y: Any) -> None:
        with _working(self.place_text):
            self.place = look_at(self.points, float(x), float(y), 1000 * self.radius.value)
            self._draw_place()

    def _draw_place(self) -> None:
        place = self.place
        lon, lat = to_lonlat(place.x, place.y, self.points.source.crs)
        self.lon.value = round(float(lon), 4)
        self.lat.value = round(float(lat), 4)
        for circle in self._circles:
            circle.set(center=(place.x, place.y), radius=place.radius)
        self.canvas.draw_idle()
        self.charts.value = to_png(place_charts(place))
        self.place_text.value = f"<b>{escape(str(place))}</b>"


@contextmanager
def _working(status: widgets.HTML) -> Iterator[None]:
    """Show that work is going on, and a user's error in its place: a widget's callback has nowhere else to put it."""
    status.value = "Working…"
    try:
        yield
    except (InputError, OSError) as error:
        status.value = f'<span style="color: #c62828">Error: {escape(str(error))}</span>'
