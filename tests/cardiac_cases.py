"""Small cardiac problems, as dictionaries of tables."""

# With these time constants no ionic current flows, and the tissue only diffuses.
PASSIVE = {"name": "mitchell-schaeffer", "parameters": {"tau_in": 1e15, "tau_out": 1e15}}


def sheet(**tables):
    """A passive monodomain of 4 x 2."""
    return {
        "problem": "monodomain",
        "mesh": {"shape": "rectangle", "size": [4, 2], "cells": [8, 4]},
        "cell_model": PASSIVE,
        "tissue": {"sigma": 1},
        "time": {"end": 1, "step": 0.1},
        **tables,
    }


def bidomain_sheet(**tables):
    return sheet(**{"problem": "bidomain", "tissue": {"sigma_i": 1, "sigma_e": 3}, **tables})


def everything():
    """A bidomain with a bath, a ground, a scar, curved fibres, both kinds of stimulus and a tip."""
    return {
        "problem": "bidomain",
        "mesh": {"shape": "rectangle", "size": [12, 8], "cells": [24, 16]},
        "cell_model": {"name": "fitzhugh-nagumo"},
        "tissue": {"fibres": [1, "x / 12"], "sigma_i": [3, 1], "sigma_e": [3, 2]},
        "region": {
            "scar": {
                "where": "(x - 8)^2 + (y - 5)^2 < 2",
                "tissue": {"sigma_i": 0.5},
                "cell_model": {"parameters": {"epsilon": 0.2}},
            },
            "blood": {"where": "y > 7", "bath_conductivity": 5},
        },
        "boundary": {"ymax": {"type": "ground"}},
        "initial": [{"where": "4 <= x <= 6 and y <= 3", "w": 2}],
        "stimulus": [
            {"where": "x < 1.5", "duration": 0.3, "current": 12},
            {
                "type": "extracellular",
                "boundary": "ymin",
                "start": 1,
                "duration": 0.5,
                "current": "0.1 * x * t",
            },
        ],
        "time": {"end": 8, "step": 0.04},
        "probes": {"early": [2.2, 5.1], "late": [10.1, 2.2]},
        "electrodes": {"lead": [6.1, 7.6]},
    }
