import numpy as np
import pytest

from tests.support.wfdb_package import wfdb


@pytest.fixture(scope="session")
def flutter(data):
    return np.genfromtxt(data / "iafdb" / "iaf5_flutter.csv", delimiter=",", names=True)


@pytest.fixture(scope="session")
def fibrillation(data):
    record = wfdb.rdrecord(str(data / "iafdb" / "iaf1_afw"), sampto=148_000)
    return dict(zip(record.sig_name, record.p_signal.T, strict=True))


@pytest.fixture(scope="session")
def pacing(data):
    return np.genfromtxt(data / "ep_prucka" / "paced.csv", delimiter=",", names=True)
