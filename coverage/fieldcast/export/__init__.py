"""Results as files and datasets. Internal: users call `fieldcast.run`, `compare` and the like.

Heavy libraries are imported only when a file needs them.
"""

from fieldcast.export.dataset import open_result
from fieldcast.export.point import write_point_figure, write_points_csv
from fieldcast.export.results import write_results

__all__ = ["open_result", "write_point_figure", "write_points_csv", "write_results"]
