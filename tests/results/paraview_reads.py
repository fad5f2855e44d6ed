"""For ParaView's own Python: what each of its XDMF readers finds in the files named."""

import json
import sys

from paraview import servermanager, simple

READERS = {
    "Xdmf3ReaderS": lambda path: simple.Xdmf3ReaderS(FileName=[path]),
    "Xdmf3ReaderT": lambda path: simple.Xdmf3ReaderT(FileName=[path]),
    "XDMFReader": lambda path: simple.XDMFReader(FileNames=[path]),
}


def frames(reader):
    reader.UpdatePipelineInformation()
    times = reader.TimestepValues
    for time in list(times) if hasattr(times, "__len__") and len(times) else [0.0]:
        reader.UpdatePipeline(time)
        grid = servermanager.Fetch(reader)
        ranges = {}
        for data in (grid.GetPointData(), grid.GetCellData()):
            for array in map(data.GetArray, range(data.GetNumberOfArrays())):
                ranges[array.GetName()] = array.GetRange(
                    0 if array.GetNumberOfComponents() == 1 else -1
                )
        yield {
            "time": time,
            "type": grid.GetClassName(),
            "cells": grid.GetNumberOfCells(),
            "ranges": ranges,
        }


found = {
    path: {name: list(frames(make(path))) for name, make in READERS.items()}
    for path in sys.argv[2:]
}
with open(sys.argv[1], "w") as file:  # noqa: PTH123
    json.dump(found, file)
