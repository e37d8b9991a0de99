"""Run by the system's Python: open a results folder in QGIS, render it, and say what was found.

Usage: qgis_probe.py RESULTS PICTURES
"""

import json
import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def describe(layer):
    renderer = layer.renderer()
    found = {"name": layer.name(), "valid": layer.isValid(), "renderer": renderer.type()}
    found |= {"source": layer.source(), "crs": layer.crs().authid()}
    if isinstance(layer, QgsRasterLayer):
        return found | {"legend": [label for label, _ in renderer.legendSymbologyItems()]}
    legend = [item.label() for item in renderer.legendSymbolItems()]
    return found | {"legend": legend, "labelled": layer.labelsEnabled()}


def render(project, layers, path, size):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(size)
    settings.setExtent(project.viewSettings().defaultViewExtent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(path))
    labels = job.takeLabelingResults().labelsWithinRect(settings.extent())
    return [label.labelText for label in labels]


def main(folder, pictures):
    project = QgsProject.instance()
    assert project.read(str(folder / "coverage.qgz"))
    tree = project.layerTreeRoot()
    relief = tree.layerOrder()[-1]
    scale = max(1, 960 // relief.width())
    size = QSize(relief.width() * scale, relief.height() * scale)
    found = {"title": project.title(), "crs": project.crs().authid()}
    found["layers"] = [describe(layer) for layer in tree.layerOrder()]
    found["shown"] = [layer.name() for layer in tree.checkedLayers()]
    found["labels"] = render(project, tree.checkedLayers(), pictures / "project.png", size)
    for layer in tree.layerOrder():
        render(project, [layer], pictures / f"{layer.id().removeprefix('fieldcast_')}.png", size)
    alone = [QgsRasterLayer(str(path), path.name) for path in folder.glob("*.tif")]
    alone += [QgsVectorLayer(str(path), path.name) for path in folder.glob("*.shp")]
    for name in ("service_area", "server_areas", "contours", "transmitters"):
        alone.append(QgsVectorLayer(f"{folder / 'coverage.gpkg'}|layername={name}", name))
    found["alone"] = {layer.name(): describe(layer) for layer in alone}
    (pictures / "found.json").write_text(json.dumps(found))
    project.clear()


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    main(Path(sys.argv[1]), Path(sys.argv[2]))
