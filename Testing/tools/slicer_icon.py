"""Draws the extension's icon.

cd Testing && python -m tools.slicer_icon
"""

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QImage, QPainter

from support.slicer_app import MODULE_FOLDER


def draw_icon():
    """An arch of ellipsoids, coloured by direction."""
    image = QImage(128, 128, QImage.Format_ARGB32)
    image.fill(Qt.transparent)
    with QPainter(image) as painter:
        painter.setRenderHint(QPainter.Antialiasing)
        painter.setPen(Qt.NoPen)
        painter.setBrush(QColor(24, 28, 40))
        painter.drawRoundedRect(image.rect(), 22, 22)
        for radius, count in (44, 3), (72, 4), (100, 5):
            for angle in (np.arange(count) + 0.5) * np.pi / 2 / count:
                painter.resetTransform()
                painter.translate(116 - radius * np.cos(angle), 116 - radius * np.sin(angle))
                painter.rotate(np.degrees(angle))
                painter.setBrush(QColor.fromRgbF(np.sin(angle), np.cos(angle), 0.2))
                painter.drawEllipse(QPointF(0, 0), 7, 0.7 * radius / count)
    return image


if __name__ == "__main__":
    assert draw_icon().save(str(MODULE_FOLDER / "Resources" / "Icons" / "RiemannianFlows.png"))
