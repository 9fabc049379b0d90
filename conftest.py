"""Set-up shared by the tests and the examples in docstrings."""

import matplotlib
import numpy as np
import pandas as pd
import pytest

import gpd_spassoc

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _examples(doctest_namespace):
    doctest_namespace.update(gpd_spassoc=gpd_spassoc, np=np, pd=pd)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
